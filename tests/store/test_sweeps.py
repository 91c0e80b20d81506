"""Sweeps stored as arrays: hpcdsge reads what it would from a group for each case, and others read arrays."""

import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import hpcdsge as hd
from hpcdsge.parallel import mapped
from hpcdsge.runner.worker import Worker
from hpcdsge.store.group import Group
from hpcdsge.store.sweep import writing
from hpcdsge.store.writing import writing_store

pytestmark = pytest.mark.xdist_group("sweeps")

FORMAT1, FORMAT2 = (Path(__file__).with_name(f"format{number}") for number in (1, 2))
ENGINES = ("h5netcdf", "netcdf4")
AR1 = """
var x y; varexo e; parameters rho sigma level; rho = 0.5; sigma = 1; level = 1;
model; x = rho*x(-1) + sigma*e; exp(y) = level; end;
steady_state_model; x = 0; y = log(level); end;
shocks; var e = 1; end;
"""
JOB = """
model = "ar1.mod"
cases = { sound = {}, lost = { level = -1 } }  # the second has no steady state
sweep = { rho = [0.6, 1.5, 0], sigma = [1, 2] }
methods.perturbation.order = 1
[analyses.moments]
"""


def groups_of(store):
    """Every group by its path, as plain data in its order."""
    paths = []
    for task in store.tasks():
        paths += [task.path.rpartition("/")[0], task.path, *(f"{task.path}/{name}" for name in task.groups)]
        paths += [subtask.path for subtask in task.subtasks.values()]
    return [(path, described(store.group(path))) for path in dict.fromkeys(paths)]


def described(group):
    arrays = [
        (name, dims, data.shape, data.dtype, data.tobytes(), own)
        for name, (dims, data, own) in group.variables.items()
    ]
    return repr(sorted(group.attrs.items())), arrays


def refuse_to_repeat(monkeypatch, store):
    done = {
        each.key for task in store.tasks() for each in (task, *task.subtasks.values()) if not each.failure
    }
    attempt = Worker._attempt

    def checked(worker, task, *others):
        assert task.key not in done
        return attempt(worker, task, *others)

    monkeypatch.setattr(Worker, "_attempt", checked)


def run_again(folder, source, monkeypatch):
    """A kept job has a failure, so it runs again, and writes all its other results into a new store."""
    shutil.copy(source / "kept.h5", folder)
    refuse_to_repeat(monkeypatch, hd.open_store(source / "kept.h5"))
    with pytest.warns(hd.HpcdsgeWarning, match="tasks"):
        return hd.run_job(source / "kept.toml", folder / "kept.h5", workers=1)


def results_of(store):
    failed = tuple(task.path.rpartition("/")[0] for task in store.tasks() if task.failure)
    return [(path, group) for path, group in groups_of(store) if not path.startswith(failed)]


def test_a_job_over_format_1_repeats_nothing_and_stacks_every_kind_of_result(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MOST_GROUPS", 1)
    old, new = hd.open_store(FORMAT1 / "kept.h5"), run_again(tmp_path, FORMAT1, monkeypatch)
    with h5py.File(new.path) as file:
        assert (file.attrs["format_version"], list(file["growth"]), list(file["analysed"])) == (2, [], [])
    assert results_of(new) == results_of(old)
    assert [(entry.path, bool(entry.failure)) for entry in new] == [
        (entry.path, bool(entry.failure)) for entry in old
    ]
    assert repr(new.entry("fem", model="growth")) == repr(old.entry("fem", model="growth"))
    assert repr(new.estimations) == repr(old.estimations)
    xr.testing.assert_identical(new.estimation(model="estimated"), old.estimation(model="estimated"))


def test_a_job_over_format_2_repeats_nothing(tmp_path, monkeypatch):
    old, new = hd.open_store(FORMAT2 / "kept.h5"), run_again(tmp_path, FORMAT2, monkeypatch)
    with h5py.File(old.path) as stacked, h5py.File(new.path) as apart:
        assert [len(stacked["growth"]), len(stacked["labelled"]), len(apart["growth"])] == [0, 0, 8]
    assert results_of(new) == results_of(old)


def test_the_kept_store_gives_the_paths_that_were_stored_with_its_solutions(hpcdsge):
    store = hd.open_store(FORMAT2 / "kept.h5")
    assert (store.attrs["format_version"], len(store.entries), store.attrs["failures"]) == (2, 14, 4)
    for entry in store:
        place = entry.label, entry.case, entry.model
        if "rho=1.5" in entry.case:
            with pytest.raises(hd.ComputationError, match="has no solution"):
                store.solution(*place)
            continue
        again = hd.simulate(store.solution(*place), periods=4, seed=1)
        np.testing.assert_allclose(again["c"], store.analysis("simulate", *place)["c"], rtol=1e-9)
    assert "14 tasks, 4 failed" in hpcdsge("show", store.path)


@pytest.fixture(scope="module", params=[4000, 20], ids=["with a group for each case", "stacked only"])
def store(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "ar1.mod").write_text(AR1)
    (folder / "job.toml").write_text(JOB)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "MOST_GROUPS", request.param)
        with pytest.warns(hd.HpcdsgeWarning, match="8 of the job's 12"):
            return hd.run_job(folder / "job.toml", folder / "job.h5", workers=1)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_moment_lies_along_the_parameters_and_a_failure_keeps_its_place(store, engine):
    with xr.open_datatree(store.path, engine=engine) as tree:
        moments, cases = (
            tree[f"sweep/ar1/{name}"].to_dataset() for name in ("perturbation/moments", "parameters")
        )
        found = moments["std"].sel(variable="x")
        is_stable = (found["case"] == "sound") & (found["rho"] < 1)
        exact = (found["sigma"] / (1 - found["rho"].where(is_stable) ** 2) ** 0.5).transpose(*found.dims)
        assert dict(found.sizes) == {"case": 2, "rho": 3, "sigma": 2}
        np.testing.assert_allclose(found, exact, rtol=1e-12)
        assert (moments["failed"] == ~is_stable).all()
        assert cases["failed"].sel(case="lost").all()
        assert (cases["parameters"].sel(case="sound", parameter_name="rho") == cases["rho"]).all()
    xr.testing.assert_equal(store.result("/sweep/ar1/perturbation/moments")["std"].sel(variable="x"), found)


def test_names_are_checked_on_either_layout(store):
    assert store.parameters("sound,rho=0,sigma=2") == {"rho": 0, "sigma": 2, "level": 1}
    with pytest.raises(hd.ComputationError, match="lost,rho=0,sigma=2 failed"):
        store.model("lost,rho=0,sigma=2")
    with pytest.raises(hd.InputError, match=r"unknown case 'sound,rho=0\.7,sigma=1'; did you mean"):
        store.entry(case="sound,rho=0.7,sigma=1")
    for path in ("/ar1/sound,rho=1.5,sigma=1/perturbation/moments", "/ar1/sound,rho=0,sigma=1/parameters"):
        with pytest.raises(hd.InputError, match="holds no group"):
            store.result(path)


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(["h5dump", "{}"], marks=pytest.mark.needs("h5dump")),
        pytest.param(["ncdump", "-v", "steady_state", "{}"], marks=pytest.mark.needs("ncdump")),
        pytest.param(
            [
                "octave",
                "-qf",
                "--eval",
                "s = load('-hdf5', '{}'); printf('%g', s.sweep.short.parameters.steady_state)",
            ],
            marks=pytest.mark.needs("octave"),
        ),
    ],
    ids=lambda command: command[0],
)
def test_the_standard_tools_read_all_of_it(command):
    done = subprocess.run(
        [word.format(FORMAT2 / "kept.h5") for word in command], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "23.1408" in done.stdout


def odd_result(number):
    """Lengths, labels, types and attributes differ by case, and names clash with the sweep's own."""
    length = 1 + number % 3
    result = xr.Dataset(
        {
            "value": ("lag", np.full(length, number + 0.5)),
            "count": ("lag", np.arange(length)),
            "failed": ("name", [True, False]),
            "unit": ("name", ["%", "level"]),
            "root": number + 1j,
            "mixed": ("lag", np.ones(length)) if number % 2 else number,
            "nothing": ("none", np.empty(0)),
            "large": ("many", np.arange(1000.0 if number == 4 else 2)),
        },
        {
            "lag": np.arange(length),
            "name": ["é" * length, "b"],
            "node": [number, 9.0],
            "at": ("name", [1, number]),
        },
        {
            "same": "text",
            "step": number,
            "list": ["a"] * length,
            "host": f"n{number}",
            "seconds": number / 64,
        },
    )
    return Group.from_dataset(result.assign_attrs(warnings="w" * 40) if number == 1 else result)


@pytest.fixture
def odd(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MOST_GROUPS", 1)
    monkeypatch.setattr(mapped, "PIECE_BYTES", 300)  # rows are spooled and written in many pieces
    plan = writing.Plan(["a"], {"lag": [0, 1, 2], "rows": list(range(20)), "fixed": [1]}, {("rows",): "x"})
    with (
        writing_store(tmp_path / "odd.h5") as writer,
        writing.sorting(writer, {"sweep": plan}, tmp_path) as sorter,
    ):
        sorter.add(["sweep"], Group())
        for number in range(60):
            sorter.add(["sweep", f"a{number}"], Group())
            sorter.add(
                ["sweep", f"a{number}", "rows"],
                Group({"failure": "no"}) if number == 2 else odd_result(number),
            )
    return tmp_path / "odd.h5"


def test_unequal_results_come_back_exactly_and_are_padded_for_others(odd):
    store = hd.open_store(odd)
    for number in set(range(60)) - {2}:
        assert described(store.group(f"/sweep/a{number}/rows")) == described(odd_result(number))
    for engine in ENGINES:
        with xr.open_datatree(odd, engine=engine) as tree:
            first = (stack := tree["sweep_/sweep/rows"].to_dataset()).isel(lag=0, rows__=slice(3))
            np.testing.assert_array_equal(
                first["value"], [[0.5, np.nan, np.nan], [1.5, 1.5, np.nan], [np.nan] * 3]
            )
            np.testing.assert_array_equal(first["count"].sel(lag_=1), [np.nan, 1, np.nan])
            np.testing.assert_array_equal(first["step"], [0, 1, np.nan])
            np.testing.assert_array_equal(first.coords["node_values"][1], [1, 9])
            assert (first["failed"].values.tolist(), first.attrs["same"]) == ([False, False, True], "text")
            assert tree["sweep_/sweep/rows/rows_/failure"][:3].values.tolist() == ["", "", "no"]
            assert np.flatnonzero(tree["sweep_/sweep/rows/too_large"]).tolist() == [4]
            assert first["unit"].values.tolist() == ["%", "level"]
            assert tree["sweep/a4/rows/large"].size == 1000
            xr.testing.assert_equal(store.result("/sweep_/sweep/rows")["count"], stack["count"])


def test_damage_to_a_row_is_found_and_costs_only_that_row(odd):
    whole = odd.read_bytes()
    odd.write_bytes(whole.replace(np.float64(7.5).tobytes(), np.float64(7.25).tobytes()))
    store = hd.open_store(odd)
    with pytest.raises(hd.InputError, match=r"is damaged \(row 7 of"):
        store.result("/sweep/a7/rows")
    assert store.result("/sweep/a8/rows")["value"][0] == 8.5
    odd.write_bytes(whole.replace(b"w" * 40, b"v" * 40))
    with pytest.raises(hd.InputError, match="is damaged"):
        hd.open_store(odd).result("/sweep/a1/rows")


@pytest.mark.parametrize(("cases", "labels"), [(9000, 1), (1, 9000)])
def test_more_groups_than_netcdf_c_can_open_become_a_few(tmp_path, cases, labels):
    plan = writing.Plan([f"c{n}" for n in range(cases)], {}, {(f"m{n}",): "fem" for n in range(labels)})
    out = tmp_path / "many.h5"
    with writing_store(out) as writer, writing.sorting(writer, {"m": plan}, tmp_path) as sorter:
        sorter.add(["m"], Group())
        for row, case in enumerate(plan.cases):
            sorter.add(["m", case], Group())
            for column, (label,) in enumerate(plan.tasks):
                sorter.add(["m", case, label], Group())
                sorter.add(["m", case, label, "solution"], Group({"number": row * labels + column}))
                sorter.add(["m", case, label, "policy"], Group())
    stack = "sweep/m/fem/solution" if labels > writing.MOST_LABELS else f"sweep/m/m{labels - 1}/solution"
    with xr.open_dataset(out, group=stack, engine="netcdf4") as found:
        assert found["number"].values.flat[-1] == 8999
    assert hd.open_store(out).result(f"/m/c{cases - 1}/m{labels - 1}/solution").attrs == {"number": 8999}
