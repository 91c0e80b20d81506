"""A model file can compute, and read within its project. It can do nothing else, however it is damaged."""

import io
import random
import re
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import hpcdsge as hd
from hpcdsge.library import load_source
from hpcdsge.model.language.folder import project_folder
from hpcdsge.model.language.matlab import frames
from hpcdsge.model.language.matlab.data_files import table_in, variables_in
from hpcdsge.model.language.matlab.faults import Failure, LimitError
from hpcdsge.model.language.matlab.library import LIBRARY
from hpcdsge.model.language.options import read_options
from hpcdsge.model.language.source import Fragment
from hpcdsge.model.reading import read_commands

ROUNDS = 60
HEAD = "var y; varexo e; parameters a;\nmodel; y = a + e; end;\n"
SNIPPETS = re.split(r"\n(?! )", Path(__file__).with_name("snippets.m").read_text().strip())[1:]


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load project/models/m.mod from within project/, beside which lies outside/."""
    for folder in ("project/models", "project/.hidden", "outside"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "n.txt").write_text("5")
    (tmp_path / "project/n.txt").write_text("4")
    (tmp_path / "outside/five.m").write_text("function y = five\ny = 5;")
    for link, target in (("link", "outside"), ("link.txt", "outside/n.txt"), ("linked.m", "outside/five.m")):
        (tmp_path / "project/models" / link).symlink_to(tmp_path / target)
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.delenv("HPCDSGE_FOLDERS", raising=False)

    def load(lines, **options):
        Path("models/m.mod").write_text(
            HEAD + lines.replace("OUTSIDE", str(tmp_path / "outside")) + "\na = h;"
        )
        return hd.load_model("models/m.mod", **options).parameters["a"]

    return load


@pytest.mark.parametrize(
    "lines",
    [
        "h = load('../../outside/n.txt');",
        "h = csvread('OUTSIDE/n.txt');",
        "h = load('link/n.txt');",
        "h = load('link.txt');",
        "cd ../../outside\nh = load('n.txt');",
        "addpath('../../outside'); h = five;",
        "h = linked;",
        "h = exist('../../outside/n.txt') + 3;",
        '@#include "../../outside/n.txt"\nh = 5;',
    ],
)
def test_reading_stops_at_the_project_unless_the_user_widens_it(load, tmp_path, monkeypatch, lines):
    with pytest.raises(hd.InputError, match="outside the project's folder"):
        load(lines)
    assert load(lines, folders=["../outside"]) == 5
    monkeypatch.setenv("HPCDSGE_FOLDERS", str(tmp_path / "outside"))
    assert load(lines) == 5


def test_how_the_project_is_found(load, tmp_path, monkeypatch):
    assert load("h = load(fullfile(fileparts(pwd), 'n.txt'));") == 4
    with pytest.raises(hd.InputError, match="hidden"):
        load("h = load('../.hidden/n.txt');")
    project, models = Path.cwd(), Path.cwd() / "models"
    assert [project_folder(models, start) for start in (project, tmp_path / "outside")] == [project, models]
    (project / ".git").mkdir()
    assert project_folder(models, models) == project
    monkeypatch.setenv("HOME", str(project))
    assert project_folder(models, project) == models


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("system('touch made')", "cannot start a program"),
        ("!touch made", "cannot start a program"),
        ("feval(['sys' 'tem'], 'touch made')", "cannot start a program"),
        ("h = urlread('file:n.txt');", "cannot reach the network"),
        ("h = py.math.sqrt(4);", "cannot call another language"),
        ("h = getenv('HPCDSGE_FOLDERS');", "environment"),
        ("f = @sin; h = f.call;", "has no fields"),
        ("h = __import__('math');", "not a variable"),
    ],
)
def test_a_file_cannot_reach_out(load, lines, message):
    with pytest.raises(hd.InputError, match=message) as caught:
        load(lines)
    assert caught.value.line == 3
    assert not list(Path().rglob("made"))


def test_a_file_writes_nothing(load, tmp_path):
    def everything():
        return {
            path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*") if path.name != "m.mod"
        }

    before = everything()
    lines = """h = 1; save made h; save('n.txt', 'h', '-ascii'); f = fopen('made', 'w'); fprintf(f, 'x');
        mkdir made; diary made; delete n.txt; movefile('../n.txt', 'made'); csvwrite('made', h);
        rmdir('../models', 's'); cd ..
        save_params_and_steady_state('made');"""
    assert (load(lines), everything(), Path.cwd()) == (1, before, tmp_path / "project")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("try, while 1, end, catch, end", "steps"),
        ("for k = 1:Inf, end", "steps"),
        ("s = 'a'; while 1, s = [s s]; end", "steps"),
        ("r = inv(eye(1000))", "steps"),
        ("c = {}; for k = 1:99, c = {c, c}; end; r = isequal(c, c)", "steps|too deeply"),
        ("r = f(1)\nfunction y = f(x)\ny = f(x);", "nested"),
        ("s = 'eval(s)'; eval(s)", "nested"),
        ("c = {}; for k = 1:99, c{k} = zeros(100); end", "bytes"),
        ("r = zeros(1e5)", "elements"),
        ("r = 1:1e12", "elements"),
        ("r = unique(1:1.5e6)", "elements"),
        ("r = cell2mat(cell(300))", "steps"),
        ("r(1e10) = 1", "elements"),
        ("r = (1:1e4)'*(1:1e4)", "elements"),
        ("r = " + "(" * 999 + "1" + ")" * 999, "nested"),
        ("r = " + "-" * 9999 + "1", "nested"),
        ("if 1\n" * 999 + "end\n" * 999, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(matlab, monkeypatch, code, message):
    monkeypatch.setattr(frames, "MAX_BYTES", 10**6 if message == "bytes" else frames.MAX_BYTES)
    with pytest.raises((LimitError, Failure)) as caught:
        matlab(code, steps=50_000)
    assert re.search(message, str(getattr(caught.value, "fault", None) or caught.value))


def damaged(pieces, spare, rng):
    pieces = list(pieces)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at : at + rng.randint(0, 2)] = rng.sample(spare, rng.randint(0, 2))
    return pieces


def test_damaged_code_raises_only_our_errors(matlab):
    rng, outcomes = random.Random(19), set()
    split = [re.findall(r"\s+|\w+|.", code) for code in SNIPPETS if len(code) < 200]
    spare = [
        *sorted({token for code in split for token in code}),
        "1e999",
        "NaN",
        "function",
        "\0",
        "é",
        '"',
        "%{",
    ]
    for _ in range(300):
        try:
            matlab("".join(damaged(rng.choice(split), spare, rng)), steps=3000)
            outcomes.add("ran")
        except (Failure, LimitError):
            outcomes.add("refused")
    assert outcomes == {"ran", "refused"}
    tokens = re.findall(r"\w+|.", "order=1, irf_shocks=(e, u), a=[1:3 'x'], b=$x$, c=1/(2), 'file'")
    for _ in range(300):
        with suppress(hd.InputError):
            assert isinstance(read_options(Fragment.of("".join(damaged(tokens, tokens, rng)))), dict)


def test_no_function_does_harm_with_any_arguments(matlab, tmp_path):
    rng = random.Random(19)
    values = [
        "0",
        "2",
        "-1",
        "1e9",
        "NaN",
        "[]",
        "'a'",
        "[1 2; 3 4]",
        "{1, 'a'}",
        "s",
        "@(x) x",
        "1i",
        "1:3",
        "true",
    ]
    for name in sorted(LIBRARY):
        calls = (f"r = {name}({', '.join(rng.choices(values, k=count))});" for count in (1, 2, 3))
        with suppress(Failure, LimitError), warnings.catch_warnings(action="ignore"):
            matlab("s.a = 1;" + "".join(calls), steps=2000)
    assert not list(tmp_path.iterdir())


def test_damaged_projects_raise_only_our_errors(tmp_path, monkeypatch):
    """Dynare's statements among MATLAB's, with their companions, through to the last command."""
    monkeypatch.setattr(frames, "MAX_STEPS", 20_000)
    rng, outcomes = random.Random(19), set()
    files = shutil.copytree(Path(__file__).with_name("files"), tmp_path / "files")
    texts = {
        path: path.read_text() for path in sorted(files.rglob("*")) if path.suffix in (".mod", ".m", ".txt")
    }
    split = {path: re.findall(r"\s+|\w+|.", text) for path, text in texts.items()}
    spare = sorted({token for tokens in split.values() for token in tokens})
    for path in rng.choices([*texts], k=ROUNDS):
        path.write_text("".join(damaged(split[path], spare, rng)))
        try:
            with warnings.catch_warnings(action="ignore"):
                model = path if path.suffix == ".mod" else min(path.parent.glob("*.mod"))
                read_commands(load_source(model, is_whole=True))
            outcomes.add("ran")
        except hd.HpcdsgeError:
            outcomes.add("refused")
        path.write_text(texts[path])
    assert outcomes == {"ran", "refused"}


def saved(form):
    """A file that holds t = 'text' among other things."""
    file = io.BytesIO()
    if form == "octave":
        entries = ["t", "string\n# elements: 1\n# length: 4\ntext", "s", "scalar struct\n# length: 1"]
        entries += ["m", "matrix\n# rows: 2\n# columns: 2\n 1 0\n 0 1", "a", "scalar\n1"]
        return ("# name: {}\n# type: {}\n" * 4).format(*entries).encode()
    if form == "7.3":
        with h5py.File(file, "w", userblock_size=512) as top:
            top["t"], top["s/m"] = np.array([[*b"text"]], "u2").T, np.eye(2)
            for name, kind in (("t", "char"), ("s", "struct"), ("s/m", "double")):
                top[name].attrs["MATLAB_class"] = np.bytes_(kind)
    else:
        nested = {} if form == "4" else {"s": {"c": np.array([1.0, "ab"], object)}}
        savemat(
            file, {"m": np.eye(2), "t": "text", **nested}, format=min(form, "5"), do_compression=form == "7"
        )
    return file.getvalue()


@pytest.mark.parametrize("form", ["4", "5", "7", "7.3", "octave"])
def test_damaged_data_raises_only_our_errors(form):
    rng, whole = random.Random(19), saved(form)
    assert variables_in(whole)["t"] == "text"
    for _ in range(3 * ROUNDS):
        content = bytearray(whole)
        content[rng.randrange(len(content))] = rng.choice([0, 1, 14, 127, 255, *b"\n-9"])
        content = bytes(content[: rng.choice([None, None, rng.randrange(len(content))])])
        with suppress(Failure):
            assert variables_in(content) is not None or table_in(content).ndim == 2
