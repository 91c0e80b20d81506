"""Each exported item has one path of its own, and a command on an unfinished job says how far it got."""

import csv

import pytest

import hpcdsge as hd
from hpcdsge.cli import main
from hpcdsge.report import export, results

MODEL = """
var c C; varexo e E; parameters rho; rho = 0.5;
model; c = rho*c(-1) + e; C = 0.1*C(-1) + E; end;
shocks; var e = 1; var E = 1; end;
"""
LONG = "a_name_that_goes_on_for_more_than_the_sixty_letters_of_a_path_"
ROOTS = {"rho<0.9": 0.5, "rho>0.9": 0.95, "low": 0.1, "LOW": 0.2, f"{LONG}1": 0.3, f"{LONG}2": 0.4}
ROOTS |= {"a b": 0.6, "a_b": 0.7, "on its own": 0.8}
JOB = 'model = "two.mod"\n' + "".join(f'cases."{case}".rho = {rho}\n' for case, rho in ROOTS.items())
JOB += "[methods.perturbation]\n[analyses.moments]\n[analyses.irf]\nperiods = 3\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    (folder / "two.mod").write_text(MODEL)
    (folder / "job.toml").write_text(JOB)
    hd.run_job(folder / "job.toml", folder / "job.h5", backend="local").close()
    return folder


def exported(folder, out, *words):
    assert main(["export", str(folder / "job.h5"), *words, "--out", str(out)]) == 0
    return {path.relative_to(out).as_posix(): path.read_text() for path in out.rglob("*.*") if path.is_file()}


def test_a_case_has_the_same_path_alone_and_among_others(folder, tmp_path):
    together = exported(folder, tmp_path / "all", "*/moments")
    assert len({path.casefold() for path in together}) == len(ROOTS)
    assert {"two/a_b/moments.csv", "two/on_its_own/moments.csv"} <= set(together)
    for number, (case, rho) in enumerate(ROOTS.items()):
        ((path, text),) = exported(folder, tmp_path / str(number), f"two/{case}/moments").items()
        assert text == together[path]
        row = next(csv.DictReader(text.splitlines()))
        assert float(row["std"]) == pytest.approx((1 - rho**2) ** -0.5)
        assert row["table"] == f"two/{case}/moments"


def test_shocks_that_differ_in_case_have_their_own_figures(folder, tmp_path):
    small, capital = (
        exported(folder, tmp_path / n, f"two/a_b/irf/{n[0]}", "--format=svg") for n in ("e", "E2")
    )
    assert len({path.casefold() for path in (*small, *capital)}) == 2
    assert "two/a_b/irf/E" in next(iter(capital.values()))


def test_latex_says_whose_it_is(folder, tmp_path):
    (text,) = exported(folder, tmp_path, "two/rho>0.9/moments", "--format=tex").values()
    assert text.startswith("% two/rho>0.9/moments: ")


def test_one_table_reads_the_arrays_of_one_case(folder, monkeypatch):
    with hd.open_store(folder / "job.h5") as store:
        paths, group = [], results.Store.group
        monkeypatch.setattr(results.Store, "group", lambda s, path: paths.append(path) or group(s, path))
        (table,) = export.items_of(store, ["two/low/moments"])
        assert len(list(table.rows())) == 2
    assert {path.strip("/").partition("/")[2].partition("/")[0] for path in paths} <= {"low", ""}


@pytest.mark.parametrize("command", ["show", "export", "report"])
def test_an_unfinished_job_says_how_far_it_got(folder, command, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["run", "job.toml", "--part", "1/3", "--backend", "local"]) == 0
    for target in ("results/job.h5", "job.toml"):
        capsys.readouterr()
        assert main([command, target]) == 2
        assert "has not finished:\n  3 of 9 tasks done" in capsys.readouterr().err


def test_results_that_a_stopped_update_would_replace_are_said_to_be_old(folder, tmp_path, capsys):
    out = tmp_path / "job.h5"
    out.write_bytes((folder / "job.h5").read_bytes())
    (folder / "later.toml").write_text(JOB.replace("0.95", "0.96"))
    assert main(["run", str(folder / "later.toml"), "--out", str(out), "--update", "--part", "1/3"]) == 0
    assert main(["show", str(out)]) == 0
    assert "holds an earlier job's results" in capsys.readouterr().err
