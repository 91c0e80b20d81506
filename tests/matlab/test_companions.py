"""Files that need other files: against Dynare's numbers, and carried wherever the model goes."""

import json
import pickle
import shutil
import warnings
from pathlib import Path

import pytest

import hpcdsge as hd
from hpcdsge.cli import main
from hpcdsge.errors import SteadyStateError
from hpcdsge.model import model_file
from hpcdsge.model.language.matlab import program
from hpcdsge.runner.reading import read_job

FILES = Path(__file__).with_name("files")
HEAD = "var y; varexo e; parameters a b;\nmodel; y = a + e; end;\n"


@pytest.fixture
def case(tmp_path, monkeypatch):
    def case(name):
        monkeypatch.chdir(shutil.copytree(FILES / name, tmp_path / name))

    return case


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.iterdir()))
def test_against_dynare(case, name):
    case(name)
    expected = json.loads(Path("expected.json").read_text())
    for file in expected["files"]:
        model = hd.load_model(file)
        std = hd.moments(hd.solve(model, "perturbation", order=1))["std"].to_series()
        for result in expected["results"]:
            found = {"steady_state": model.steady_state, "std": std}[result["array"]]
            assert dict(found) == pytest.approx(result["values"], abs=result["tolerance"])


@pytest.mark.parametrize("name", ["steadystate-m-closed-form", "steadystate-m-before-46"])
def test_a_steady_state_file_follows_the_parameters_with_no_parsing(case, monkeypatch, name):
    case(name)
    model = hd.load_model("harbour.mod")
    monkeypatch.setattr(program, "parsed", None)
    other = model.with_parameters({"gear": 0.3})
    assert other.steady_state["stint"] == model.steady_state["stint"]
    assert other.parameters["toil"] != pytest.approx(model.parameters["toil"])
    # What the file calibrates may be fixed instead, and its target then gives way.
    lazier = model.with_parameters({"toil": 2 * model.parameters["toil"]})
    assert lazier.parameters["toil"] == 2 * model.parameters["toil"]
    assert lazier.steady_state["stint"] < 0.9 * model.steady_state["stint"]


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        ("check = 1;", SteadyStateError, "returns 1 as its check"),
        ("check = 0;\nys = 2;", SteadyStateError, "m_steadystate.m does not solve"),
        ("check = 0;\nerror('a is %g', 1)", SteadyStateError, "m_steadystate.m, line 3.*a is 1"),
        ("check = 0;\nys = sqrt(-1);", SteadyStateError, "y is NaN or complex"),
        ("check = 0;\nh = mystery(1);\nys = 2*h;", hd.InputError, "m_steadystate.m, line 3.*mystery"),
        ("check = 0;\nys = 1 +;", hd.InputError, "m_steadystate.m, line 3.*syntax error"),
        ("check = 0;\nif 1\nif 1", hd.InputError, "m_steadystate.m, line 4.*no matching 'end'"),
    ],
)
def test_a_steady_state_file_that_fails(tmp_path, body, error, message):
    (tmp_path / "m.mod").write_text(HEAD + "a = 1;")
    (tmp_path / "m_steadystate.m").write_text(f"function [ys, check] = m_steadystate(ys, exo)\n{body}")
    with pytest.raises(error, match=message):
        hd.load_model(tmp_path / "m.mod")


def test_a_pickle_a_key_and_a_store_carry_the_companions(case, tmp_path, monkeypatch):
    case("steadystate-m-solver")
    Path("job.toml").write_text('[models.renamed]\nmodel = "cove.mod"\n[methods.perturbation]\norder = 1')
    model, key = hd.load_model("cove.mod"), next(read_job(Path("job.toml")).tasks()).key
    pickled, expected = pickle.dumps(model), model.with_parameters({"levy": 0.02}).steady_state
    hd.run_job("job.toml", out=tmp_path / "out.h5").close()
    Path("cove_steadystate.m").write_text(Path("cove_steadystate.m").read_text() + "\n% edited")
    assert next(read_job(Path("job.toml")).tasks()).key != key
    monkeypatch.chdir(tmp_path)
    shutil.rmtree("steadystate-m-solver")
    monkeypatch.setattr(model_file, "_in_use", {})
    model_file.model_file.cache_clear()
    with hd.open_store("out.h5") as store:
        for again in (store.model(), pickle.loads(pickled)):
            assert again.recipe.source.companions == model.recipe.source.companions
            assert again.with_parameters({"levy": 0.02}).steady_state == expected


def test_only_files_that_can_matter_are_carried(tmp_path):
    def carried(lines):
        (tmp_path / "m.mod").write_text(HEAD + lines)
        model = hd.load_model(tmp_path / "m.mod")
        return model, [name for name, _ in model.recipe.source.companions if name.endswith(".m")]

    (tmp_path / "twice.m").write_text("function y = twice(x)\ny = 2*x;")
    assert carried("a = 1;\nh = twice(a);\nstoch_simul;\na = twice(a);")[1] == []
    model, files = carried("a = 1; b = 0;\nif b\na = twice(b);\nend")
    assert (files, model.with_parameters({"b": 4}).parameters["a"]) == (["twice.m"], 8)


def test_what_is_skipped_is_listed_once(tmp_path, capsys):
    lines = "a = 1;\nfor k = 1:3\ndisp(k)\nend\nclose all\nh = mystery(1);\nfor k = 1:2\nstoch_simul;\nend"
    (tmp_path / "m.mod").write_text(HEAD.replace("a + e", "a + y(-1)/2 + e") + lines)
    main(["check", str(tmp_path / "m.mod")])
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.count("only prints") == 1
    assert all(
        each in printed for each in ("lines 5, 7: it only", "line 8: 'mystery'", "stoch_simul line 10 1, 2")
    )


def test_a_line_after_the_last_command_cannot_change_a_result(tmp_path):
    (tmp_path / "m.mod").write_text(HEAD + "a = 1;\nsimul(periods=9);\nmy_plots(oo_)")
    with pytest.warns(hd.HpcdsgeWarning, match="line 5.*my_plots.*left out"):
        assert hd.load_model(tmp_path / "m.mod").steady_state == {"y": 1}


def test_estimated_values_fill_only_what_the_model_lacks(tmp_path):
    estimated = "estimated_params; a, uniform_pdf, , , 1, 3; stderr e, 0.5, inv_gamma_pdf, 1, inf; end;"
    for lines, values in (("a = 7;", (7, 0)), ("", (2, 0.5))):
        (tmp_path / "m.mod").write_text(HEAD + lines + estimated)
        with warnings.catch_warnings(action="error"):
            model = hd.load_model(tmp_path / "m.mod")
        assert (model.parameters["a"], *model.shocks.std) == values
