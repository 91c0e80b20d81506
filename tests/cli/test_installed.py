"""The package as a wheel installs it, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hpcdsge import caches
from hpcdsge.runner.reading import read_job
from tests.support.commands import ROOT


def files_in(folder):
    paths = [path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def test_a_wheel_holds_the_package_and_its_examples(shell):
    build = f"import os, hatchling.build as b; os.chdir({str(ROOT)!r}); b.build_wheel({str(shell.folder)!r})"
    shell.spawn(sys.executable, "-c", build).finish()
    site = shell.folder / "site"
    shutil.unpack_archive(next(shell.folder.glob("*.whl")), site, "zip")
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["hpcdsge"]
    assert files_in(ROOT / "hpcdsge").keys() <= files_in(site / "hpcdsge").keys()

    # Without site-packages, the checkout cannot stand in for the wheel.
    shell.environment["PYTHONPATH"] = str(site)
    shell.spawn(sys.executable, "-S", "-m", "hpcdsge", "examples", "mine").finish()
    for kind in ("jobs", "slurm"):
        assert files_in(shell.folder / "mine" / kind) == files_in(ROOT / kind)
    assert (shell.folder / "mine/models/growth.mod").exists()


@pytest.mark.needs("unshare", "mount")
def test_a_read_only_installation_with_a_read_only_home(shell):
    private = ["unshare", "--map-root-user", "--mount"] if os.geteuid() else ["unshare", "--mount"]
    if subprocess.run([*private, "true"]).returncode:
        pytest.skip("this system lets no user mount a folder")
    script = """
        mkdir home tmp && mount -t tmpfs -o ro none home && mount --bind -o ro "$0" "$0" &&
        env -i HOME="$PWD/home" TMPDIR="$PWD/tmp" PYTHONPATH="$PYTHONPATH" "$@"
    """
    program = (
        "import hpcdsge as hd, hpcdsge.numerics.stencils, matplotlib; matplotlib.get_cachedir()\n"
        "print(*hd.load_model('growth').states)"
    )
    command = "bash", "-c", script, ROOT / "hpcdsge", sys.executable, "-c", program
    assert shell.spawn(*private, *command).finish() == "k_lag z\n"
    (cache,) = (shell.folder / "tmp").iterdir()
    assert sorted(os.listdir(cache)) == ["hpcdsge", "matplotlib", "numba"]
    assert cache.stat().st_mode & 0o077 == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_a_cache_folder_that_another_user_made_is_not_used(tmp_path, monkeypatch):
    (planted := tmp_path / "hpcdsge-cache-0").mkdir()
    os.chown(planted, 1, 1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(planted))  # as when a job inherits it from the login node
    caches.move_if_read_only()
    assert Path(os.environ["XDG_CACHE_HOME"]).owner() == "root"


def test_examples_run_from_their_folder_and_never_replace_an_edited_file(hpcdsge):
    hpcdsge("examples")
    job = Path("hpcdsge-examples/jobs/growth.toml")
    built_in = read_job(job).fingerprint
    job.write_text(edited := job.read_text().replace('"growth"', '"../models/growth.mod"'))
    assert read_job(job).fingerprint == built_in
    assert hpcdsge("examples").count("differs, and is kept") == 1
    assert job.read_text() == edited
    assert "cannot be written" in hpcdsge("examples", "job.toml", status=2)
