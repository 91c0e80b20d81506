"""Large arrays go from the workers to the disk, with or without a file system that they share."""

import os
import re
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.parallel import arrayfile, mapped, regions
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.runner.parts import Parts
from hpcdsge.store.group import Group, Variable
from hpcdsge.store.writing import writing_store
from tests.support.commands import HPCDSGE, mpiexec
from tests.support.jobs import assert_same_numbers, numbers_in

pytestmark = pytest.mark.xdist_group("large")

# Even the nodes of capital are a large array, and so are the paths of each solution. Two tasks are spread.
JOB = """
model = "growth"
[methods.vfi]
grid = { k_lag = 530001, z = 5 }
bounds = { k_lag = [15, 32], z = [-0.12, 0.12] }
[methods.perturbation]
[methods.eigen]
[analyses.simulate]
periods = 700
replications = 1001
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    (folder / "large.toml").write_text(JOB)
    return numbers_in(hd.run_job(folder / "large.toml", folder / "large.h5", workers=1).path)


def run_on_two_ranks(shell, before_second=""):
    """Returns what the job printed, and the bytes that each rank wrote as a share of the store's."""
    (shell.folder / "large.toml").write_text(JOB)
    (shell.folder / "results").mkdir()
    script = (
        '"$@"; echo "rank $PMI_RANK $(grep wchar /proc/$$/io)"'  # a child's bytes are added to the shell's
    )
    rank = ["bash", "-c", script, "bash", *HPCDSGE, "run", "large.toml"]
    output = shell.spawn(*mpiexec(1), *rank, ":", "-n", 1, *before_second, *rank).finish()
    assert os.listdir(shell.folder / "results") == ["large.h5"], output
    size = (shell.folder / "results/large.h5").stat().st_size
    return output, [
        int(written) / size for _, written in sorted(re.findall(r"rank (\d) wchar: (\d+)", output))
    ]


def test_each_rank_writes_its_own_share(shell, expected):
    output, shares = run_on_two_ranks(shell)
    assert_same_numbers(shell.folder / "results/large.h5", expected)
    assert "streamed" not in output
    # Each byte is written twice in all: as a finished task's, and into the store.
    assert sum(shares) == pytest.approx(2, abs=0.05)
    assert min(shares) > 0.75
    store = hd.open_store(shell.folder / "results/large.h5")
    paths = store.analysis("simulate", "vfi").isel(replication=slice(3))
    assert paths["c"].equals(hd.simulate(store.solution("vfi"), 700, 3)["c"])


@pytest.fixture
def private():
    """The start of a command that may mount disks which only it sees."""
    command = ["unshare", "--map-root-user", "--mount"] if os.geteuid() else ["unshare", "--mount"]
    if subprocess.run([*command, "true"]).returncode:
        pytest.skip("this system lets no user mount a disk")
    return command


@pytest.mark.needs("unshare", "mount")
def test_a_rank_that_does_not_see_the_folder_streams_its_results(shell, expected, private):
    hiding = [*private, "bash", "-c", 'mount -t tmpfs other results && exec "$@"', "bash"]
    output, _ = run_on_two_ranks(shell, hiding)
    assert output.count("their results are streamed through this process") == 1
    assert_same_numbers(shell.folder / "results/large.h5", expected)


def test_kills_while_checkpointing_saving_and_storing(shell):
    assert shell.spawn(sys.executable, "-m", "tests.support.kills").finish().split() == ["True"] * 3


def test_checksums_of_pieces_join_to_that_of_the_whole():
    pieces = [np.random.default_rng(size).bytes(size) for size in (0, 1, 4, 0, 1000, 65_537, 3)]
    assert regions.joined((zlib.crc32(piece), len(piece)) for piece in pieces) == zlib.crc32(b"".join(pieces))


def count_up(start, stop, out):
    out[:] = np.arange(start, stop)


@pytest.fixture
def parts(tmp_path):
    """One part, with an array that two threads have written."""
    backend, parts = LocalBackend(2), Parts(tmp_path)
    backend.scratch = tmp_path
    (array,) = backend.tabulate(count_up, 4_200_001, [regions.Row()], 100_000)
    parts.save("key", {"result": Group({}, {"x": Variable(("n",), array, {})})})
    return parts


def store_part(parts):
    with writing_store(parts.folder / "store.h5", backend=LocalBackend(2)) as writer:
        writer.add(["result"], parts.read("key")["result"])
    return parts.folder / "store.h5"


def flip(path, offset):
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, offset)[0] ^ 1]), offset)


@pytest.mark.parametrize(
    "damage", [lambda path: flip(path, 30_000_000), lambda path: os.truncate(path, 9), os.remove]
)
def test_damage_to_a_saved_array_never_reaches_the_store(parts, damage):
    before = store_part(parts).stat()
    assert parts.is_sound("key", LocalBackend(2))
    (taken_over,) = parts.folder.glob("key.part.arrays/*")
    damage(taken_over)
    with pytest.raises(arrayfile.DamagedFileError):
        store_part(parts)
    assert (parts.folder / "store.h5").stat().st_mtime_ns == before.st_mtime_ns
    assert not parts.is_sound("key", LocalBackend(2))
    assert os.listdir(parts.folder) == ["store.h5"]


def test_damage_to_an_array_that_workers_wrote_is_found_on_reading(parts):
    with h5py.File(path := store_part(parts)) as file:
        np.testing.assert_array_equal(file["result/x"], np.arange(4_200_001))
        offset = file["result/x"].id.get_offset()
    assert hd.open_store(path).result("result")["x"][-1] == 4_200_000
    flip(path, offset + 20_000_000)
    with pytest.raises(hd.InputError, match="fails its checksum"):
        hd.open_store(path).result("result")


@pytest.mark.needs("unshare", "mount")
def test_a_disk_that_fills_under_the_workers_keeps_the_last_store(shell, parts, private):
    program = f"""
from pathlib import Path
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.runner.parts import Parts
from hpcdsge.store.writing import writing_store
with writing_store(Path("disk/store.h5"), backend=LocalBackend(2)) as writer:
    writer.add(["result"], Parts(Path({str(parts.folder)!r})).read("key")["result"])
    print("HDF5 had room")
"""
    script = (
        'mkdir disk && mount -t tmpfs -o size=20m small disk && echo old > disk/store.h5; "$@"; cat disk/*'
    )
    output = shell.spawn(*private, "bash", "-c", script, "bash", sys.executable, "-uc", program).finish()
    assert output.startswith("HDF5 had room")
    assert output.endswith("No space left on device\nold\n")


def test_an_array_larger_than_memory_can_be_mapped(tmp_path):
    with (tmp_path / "sparse").open("w+b") as file:
        file.truncate(1 << 40)
        assert mapped.from_file(file, 0, (1 << 37,), float)[-1] == 0
