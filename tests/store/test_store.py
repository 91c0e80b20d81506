"""The store, read by the package and by others."""

import random
import re
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import hpcdsge as hd
from hpcdsge.parallel import mapped
from hpcdsge.runner import run_job
from hpcdsge.store.group import Group
from hpcdsge.store.writing import writing_store
from tests.support.commands import ROOT

pytestmark = pytest.mark.xdist_group("store")

ENGINES = ("h5netcdf", "netcdf4")  # left to itself, xarray takes the second if it is installed
JOB = """
model = "growth.mod"
[cases.benchmark]
tau = 3
[methods.vfi]
grid = { k_lag = 60, z = 7 }
[methods.perturbation]
sweep = { order = [1, 2] }
[analyses.euler_errors]
points = 100
[analyses.moments]
"""
LINEAR = """
var {names}; varexo e; parameters rho; rho = 0.5;
model; {equations} end;
shocks; var e = 0.01; end;
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A store whose model file is gone."""
    folder = tmp_path_factory.mktemp("store")
    shutil.copy(ROOT / "hpcdsge/library/growth.mod", folder)
    (folder / "growth.toml").write_text(JOB)
    store = run_job(folder / "growth.toml", folder / "results/growth.h5")
    (folder / "growth.mod").unlink()
    return store.path


def test_solutions_and_analyses_come_back_as_they_were(path):
    store, model = hd.open_store(path), hd.load_model("growth", {"tau": 3})
    assert [entry.label for entry in store.entries] == ["vfi", "perturbation,order=1", "perturbation,order=2"]
    assert (store.job, store.parameters(), store.steady_state()) == (
        JOB,
        model.parameters,
        model.steady_state,
    )
    for entry in store.entries:
        stored, fresh = store.solution(entry.label), hd.solve(model, entry.method, **entry.options)
        policy = store.policy(entry.label)
        assert (list(policy.data_vars), policy["c"].dims) == (["c", "l", "k", "y", "i"], ("k_lag", "z"))
        states = {"k_lag": policy["k_lag"].values[:, None], "z": policy["z"].values}
        np.testing.assert_array_equal(stored.policy(**states)["l"], policy["l"])
        np.testing.assert_allclose(fresh.policy(**states)["l"], policy["l"], rtol=1e-12)
        assert stored.diagnostics["workers"] == 1
        xr.testing.assert_allclose(
            store.analysis("euler_errors", entry.label), hd.euler_errors(stored, points=100)
        )
    assert store.policy("vfi")["c"].shape == (60, 7)


def test_names_are_asked_for_only_when_needed(path):
    store = hd.open_store(path)
    with pytest.raises(hd.InputError, match="give label=, as there is more than one: vfi, "):
        store.solution()
    with pytest.raises(hd.InputError, match="unknown case 'benchmrk'; did you mean 'benchmark'"):
        store.solution("vfi", case="benchmrk")
    with pytest.raises(hd.InputError, match="unknown analysis 'moment'; did you mean 'moments'"):
        store.analysis("moment", "vfi")


@pytest.mark.parametrize("engine", ENGINES)
def test_xarray_reads_the_same(path, engine):
    store = hd.open_store(path)
    with xr.open_datatree(path, engine=engine) as tree:
        assert tree.attrs["format_version"] == 1
        assert tree["growth/benchmark"]["parameters"].sel(parameter_name="tau") == 3
        for entry in store.entries:
            assert tree[f"{entry.path}/solution"].attrs["workers"] == 1
            for name in entry.analyses:
                theirs = tree[f"{entry.path}/{name}"].to_dataset(inherit=False)
                xr.testing.assert_equal(theirs, store.analysis(name, entry.label))


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(["h5dump"], marks=pytest.mark.needs("h5dump")),
        pytest.param(["ncdump", "-v", "steady_state"], marks=pytest.mark.needs("ncdump")),
    ],
)
def test_the_standard_tools_dump_it(path, command):
    dump = subprocess.run([*command, path], capture_output=True, text=True, check=True)
    assert dump.stderr == ""
    assert "23.1408" in dump.stdout


@pytest.mark.parametrize(
    ("language", "command"),
    [
        ("python", [sys.executable]),
        pytest.param(
            "octave", ["octave", "--no-gui", "--quiet", "--norc"], marks=pytest.mark.needs("octave")
        ),
        pytest.param("r", ["Rscript"], marks=pytest.mark.needs("Rscript")),
    ],
)
def test_the_documented_ways_to_read_it(path, tmp_path, language, command):
    """Each runs in a new process, and prints the same element of a policy, or of a sweep."""
    page = (ROOT / "docs/store.md").read_text().partition("### With hpcdsge")[2]
    of_a_case, _, of_a_sweep = page.partition("## Reading a sweep")
    job = path.parents[1] / "persistence.toml"
    job.write_text(re.search(r"(?s)```toml\n(.*?)```", of_a_sweep)[1])
    moments = run_job(job, job.with_suffix(".h5")).analysis("moments", case="base,rho=0.9,tau=2")
    examples = re.findall(rf"(?s)```{language}\n(.*?)```", page)
    (tmp_path / "example.m").write_text("".join(examples))
    done = subprocess.run([*command, tmp_path / "example.m"], cwd=job.parent, capture_output=True, text=True)
    if "no package called" in done.stderr:
        pytest.skip("R's hdf5r is not installed")
    expected = [hd.open_store(path).policy("vfi")["c"][3, 1].item()] * of_a_case.count(f"```{language}\n")
    expected.append(moments["std"].sel(variable="c").item())
    assert list(map(float, done.stdout.split())) == pytest.approx(expected, 1e-14), done.stderr


def test_every_type_survives_and_a_large_array_is_mapped(tmp_path):
    large = np.random.default_rng(0).random((2, mapped.PIECE_BYTES // 8 + 5))
    dataset = xr.Dataset(
        {
            "large": (("two", "many"), large),
            "roots": ("name", [1 + 2j, np.inf]),
            "binds": ("name", [True, False], {"note": "é"}),
            "square": (("name", "other"), np.arange(4).reshape(2, 2).T),
            "nothing": ("none", np.empty(0)),
            "word": "ünï",
            "scalar": np.nan,
        },
        {"name": ["c", "k"], "other": ["", "λ"], "place": ("two", [0.5, 1.5]), "none": np.empty(0, str)},
        {"count": 3, "share": 0.25, "text": "a\nb", "names": ["a", "β"], "sizes": [1.5, 2.0]},
    )
    with writing_store(tmp_path / "types.h5") as writer:
        writer.add(["data"], Group.from_dataset(dataset))
    read = hd.open_store(tmp_path / "types.h5").group("data").to_dataset()
    xr.testing.assert_identical(read, dataset)
    assert not read["large"].values.flags.owndata
    for engine in ENGINES:
        with xr.open_datatree(tmp_path / "types.h5", engine=engine) as tree:
            xr.testing.assert_equal(tree["data"].to_dataset().drop_vars("roots"), dataset.drop_vars("roots"))


@pytest.mark.parametrize(
    ("names", "equations", "sizes", "variables"),
    [
        ("point x", "x = rho*x(-1) + e; point = 2*x;", {"x": 101}, ["point_"]),
        (
            "a b c d period",
            "a = rho*a(-1) + e; b = a(-1); c = b(-1); d = c(-1); period = 2*a + d(-1);",
            {"point": 257},
            ["period_"],
        ),
    ],
)
def test_the_policy_of_a_method_without_a_grid(tmp_path, names, equations, sizes, variables):
    (tmp_path / "linear.mod").write_text(LINEAR.format(names=names, equations=equations))
    (tmp_path / "job.toml").write_text('model = "linear.mod"\n[methods.perturbation]\norder = 1')
    policy = run_job(tmp_path / "job.toml", tmp_path / "out.h5").policy()
    assert (dict(policy.sizes), list(policy.data_vars)) == (sizes, variables)
    expected = 2 * policy["x"] if "x" in policy else 2 * policy["a"] + policy["d_lag"]
    np.testing.assert_allclose(policy[variables[-1]], expected, atol=1e-14)


def test_a_file_that_is_no_sound_store_is_named_as_such(path, tmp_path):
    other = tmp_path / "other.h5"
    with pytest.raises(hd.InputError, match="cannot be read: No such file"):
        hd.open_store(other)
    for content, cause in ((b"", "not an HDF5 file"), (path.read_bytes()[:-1000], "is damaged")):
        other.write_bytes(content)
        with pytest.raises(hd.InputError, match=cause):
            hd.open_store(other)
    h5py.File(other, "w").close()
    with pytest.raises(hd.InputError, match="not a store that hpcdsge wrote"):
        hd.open_store(other)
    shutil.copy(path, other)
    with h5py.File(other, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(hd.InputError, match="has format 3, and this hpcdsge reads up to format 2"):
        hd.open_store(other)


def test_damage_gives_an_error_or_changes_nothing(path, tmp_path):
    def contents(store):
        groups = [f"{entry.path}/{name}" for entry in store for name in ("solution", "policy")]
        arrays = [
            variable.data.tobytes() for name in groups for variable in store.group(name).variables.values()
        ]
        return arrays, store.model().text, store.model().parameters

    whole, expected, chance, refusals = path.read_bytes(), contents(hd.open_store(path)), random.Random(1), 0
    places = [whole.index(b"beta = 0.9896") + 10, whole.index(expected[0][-1][:16])]
    for at in places + [chance.randrange(len(whole)) for _ in range(20)]:
        (tmp_path / "damaged.h5").write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        try:
            assert contents(hd.open_store(tmp_path / "damaged.h5")) == expected
        except hd.InputError:
            refusals += 1
    assert refusals >= len(places)
