"""Reading and checking job files."""

import codecs
import re
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcdsge.errors import HpcdsgeError, InputError
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.runner.checking import check_job
from hpcdsge.runner.document import Document
from hpcdsge.runner.reading import job_from, read_job, slurm_from
from tests.support.commands import ROOT

EXAMPLE, SEVERAL, _ = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs/jobs.md").read_text())
START = 'model = "growth"\n[methods.perturbation]\n'


def checked(text):
    job = job_from(Document(text, "job.toml"), "job", ROOT)
    check_job(job, LocalBackend())
    return job


def test_cases_sweeps_and_labels():
    job = checked(EXAMPLE)
    tasks = list(job.tasks())
    assert len(job) == len(tasks) == 12
    assert [str(task) for task in tasks[-3:]] == [
        "growth/impatient,rho=0.95/linear",
        "growth/impatient,rho=0.95/perturbation,order=2",
        "growth/impatient,rho=0.95/perturbation,order=3",
    ]
    assert [task.step.options for task in tasks[:3]] == [{"order": 1}, {"order": 2}, {"order": 3}]
    analyses = [(step.label, step.name, step.options) for step in tasks[0].subject.substeps]
    assert analyses[1] == ("short_paths", "simulate", {"periods": 50, "seed": 1})


def test_a_sweep_wins_over_a_case_and_a_case_over_the_parameters():
    text = (
        START
        + "[parameters]\nrho = 0.1\ntau = 3\nbeta = 0.9\n[cases.a]\nrho = 0.2\ntau = 4\n[sweep]\nrho = [0.3]"
    )
    (task,) = checked(text).tasks()
    assert (task.case, task.parameters) == ("a,rho=0.3", {"rho": 0.3, "tau": 4, "beta": 0.9})


def test_models_inherit_the_top_level():
    tasks = [(str(task), task.parameters, task.step.options) for task in checked(SEVERAL).tasks()]
    assert tasks == [
        ("growth/base/perturbation", {}, {"order": 2}),
        ("leisurely/base/perturbation", {"theta": 0.3}, {"order": 3}),
    ]


@pytest.mark.parametrize("count", [1, 2, 3, 4, 6, 12, 30])
def test_shares_are_even_for_every_method(count):
    job = checked(EXAMPLE + "[models.a]\n[models.b]\nsweep.rho = [0.5]")
    shares = [list(job.share(index, count)) for index in range(1, count + 1)]
    assert sorted((number, str(task)) for share in shares for number, task in share) == [
        *enumerate(map(str, job.tasks()))
    ]
    for families in ({task.family for task in job.tasks()}, *({task.family} for task in job.tasks())):
        sizes = [sum(task.family in families for _, task in share) for share in shares]
        assert max(sizes) - min(sizes) <= 1


def test_swept_tables_and_text_make_labels():
    text = 'model = "growth"\n[methods.vfi]\nsweep = {grid = [{k_lag = 50, z = 5}], discount = ["beta / 1"]}'
    assert [task.step.label for task in checked(text).tasks()] == ["vfi,grid=50x5,discount=beta÷1"]


def test_what_makes_a_job_the_same():
    fingerprint = checked(START + "[cases.a]\ntau = 3\n[cases.b]").fingerprint
    assert (
        checked(f"# note\n{START}[cases.b]\n[cases.a]\ntau = 3.0\n[slurm]\nnodes = 4").fingerprint
        == fingerprint
    )
    assert checked(START + "[cases.a]\ntau = 3.5\n[cases.b]").fingerprint != fingerprint
    assert checked(START + "[cases.b]\ntau = 3\n[cases.a]").fingerprint != fingerprint


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("sed = 1\n" + START, 1, "unknown key 'sed'; did you mean 'seed'?"),
        (START + "[analysis.moments]", 3, "did you mean 'analyses'?"),
        ('\nmodel = "grwth"', 2, "unknown model 'grwth'; did you mean 'growth'?"),
        ('model = "models/none.mod"', 1, "no such file"),
        ("model = growth", 1, "write text in quotes"),
        ("model = “growth”", 1, "left double quotation mark"),
        ('model = "C:\\models\\growth.mod"', 1, "in a path write /"),
        ("[methods.vfi]", None, "names no model"),
        ('model = "growth"', None, "names no method"),
        ("seed = -1\n" + START, 1, "the seed must be a whole number"),
        (START + "[methods.perturbation]", 3, "not valid TOML"),
        (START + "[methods.vif]", 3, "unknown method 'vif'; did you mean 'vfi'?"),
        (START + '[methods.mine]\n\nmethod = "vif"', 5, "unknown method 'vif'"),
        (START + "\nordre = 2", 4, "did you mean 'order'?"),
        (START + "order = 2\nsweep.logs = [\n  true,\n  3,\n]\n", 4, "option 'logs"),
        (START + "[methods.vfi]\n[methods.vfi.grid]\nz = 5\nk_lg = 9", 6, "did you mean 'k_lag'?"),
        (START + "[methods.vfi]\ngrid = {k_lag = 100_000_000_000}", 4, "GB of memory"),
        (START + "[analyses.moment]", 3, "did you mean 'moments'?"),
        (START + "[analyses.simulate]\n# few\nperiods = 0", 5, "option 'periods' is 0"),
        (START + "[cases.a]\ntau = 3\n[cases.b]\ntua = 3", 6, "unknown parameter 'tua'; did you mean 'tau'?"),
        (START + "[parameters]\nbeta = 0.9\nrh = 1\n[cases.a]", 5, "unknown parameter 'rh'"),
        (START + "[sweep]\nrh = [0.5]", 4, "unknown parameter 'rh'"),
        (START + "[parameters]\nrho = [0.5, 0.6]", 4, "put them under [sweep]"),
        (START + "[parameters]\nrho = nan", 4, "must be a finite number"),
        (START + "[sweep]\nrho = 0.5", 4, "needs a list"),
        (START + "[sweep]\nrho = [0.5, 0.5]", 4, "has 0.5 twice"),
        (START + "[cases]\ntau = 3", 4, "'cases.tau' must be a table"),
        (START + '[cases."a/b"]', 3, "cannot name a case"),
        (START + '[analyses.policy]\nanalysis = "irf"', 3, "uses the name 'policy' itself"),
        (START + "[shocks.ee]\ndistribution = 'nig'", 3, "unknown shock 'ee'"),
        (START + "[defines]\nN = 3", 4, "unknown macro variable 'N'"),
        (START + "[slurm]\nnode = 2", 4, "did you mean 'nodes'?"),
        (START + "[slurm]\ntime = 'an hour'", 4, "hours:minutes:seconds"),
        (START + '[slurm]\npartition = "a\\nrm x"', 4, "on one line"),
        (START + "order = 2\n[models.a]\n[models.b]\nmethods.perturbation.order = 0", 6, "'order' is 0"),
        (START + "order = 0\n[models.a.methods.perturbation]\nlogs = true", 3, "'order' is 0"),
        (START + "[models.a]\nslurm.nodes = 2", 4, "unknown key 'slurm'"),
    ],
)
def test_a_mistake_is_named_with_its_line(text, line, cause):
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        checked(text)
    assert (caught.value.file, caught.value.line) == ("job.toml", line)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: text.replace(" = ", "\u00a0=\u00a0").encode(),
        lambda text: text.replace('"models/g.mod"', r"'models\g.mod'").encode(),
    ],
)
def test_files_as_editors_save_them(tmp_path, save):
    text = '# Café\nmodel = "models/g.mod"\n[cases."été"]\ntau = 3\n[methods.perturbation]\n'
    (tmp_path / "models").mkdir()
    shutil.copy(ROOT / "hpcdsge/library/growth.mod", tmp_path / "models/g.mod")
    (tmp_path / "job.toml").write_bytes(save(text))
    (task,) = read_job(tmp_path / "job.toml").tasks()
    assert (str(task), task.parameters) == ("g/été/perturbation", {"tau": 3})


def test_a_path_never_names_a_built_in_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("growth.mod").write_text(text := "var x; varexo e; model; x = e; end;")
    Path("job.toml").write_text(START.replace("growth", "./growth"))
    assert read_job(Path("job.toml")).studies[0].subject.recipe.source.text.strip() == text


@pytest.mark.parametrize(
    ("time", "seconds"),
    [("5", 300), ('"5:30"', 330), ("01:00:30", 3630), ('"1-5"', 104_400), ('"1-0:1:2"', 86_462)],
)
def test_time_limits_are_read_as_slurm_reads_them(time, seconds):
    assert slurm_from(Document(f"[slurm]\ntime = {time}", None)).seconds == seconds


def test_the_documented_slurm_table():
    (text,) = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs/cluster.md").read_text())
    assert slurm_from(Document(text, None)).memory_bytes == 64 * 2**30


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.name)
def test_the_jobs_of_the_project_can_be_read(path):
    assert len(read_job(path)) > 0


TOKENS = re.findall(r'"[^"]*"|[\w.]+|\s+|.', re.sub("#.*", "", EXAMPLE) + "[models.a]\n[shocks]\n[defines]\n")
ODDITIES = [
    "[]",
    "{}",
    "true",
    "1e999",
    "-1",
    "9" * 400,
    "2020-01-01",
    '""',
    "[[1]]",
    '"\\u0000"',
    "é",
    "\n",
    "models",
]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, len(TOKENS) - 1), st.sampled_from(TOKENS + 8 * ODDITIES)), max_size=2)
)
@pytest.mark.filterwarnings("ignore::hpcdsge.errors.HpcdsgeWarning")
def test_a_damaged_job_raises_only_our_errors(changes):
    tokens = list(TOKENS)
    for position, token in changes:
        tokens[position] = token
    with suppress(HpcdsgeError):
        assert len(checked("".join(tokens))) > 0


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    st.sampled_from(["utf-8", "utf-16"]),
    st.lists(st.tuples(st.integers(0, len(EXAMPLE)), st.integers(0, 9), st.binary(max_size=4)), max_size=3),
)
def test_damaged_bytes_raise_only_our_errors(tmp_path_factory, encoding, changes):
    content, path = bytearray(EXAMPLE.encode(encoding)), tmp_path_factory.getbasetemp() / "damaged.toml"
    for position, length, replacement in changes:
        content[position : position + length] = replacement
    path.write_bytes(content)
    with suppress(HpcdsgeError):
        assert len(read_job(path)) > 0
