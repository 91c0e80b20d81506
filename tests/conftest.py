"""What all tests share."""

import os
import shutil
from contextlib import closing

import pytest

from hpcdsge.cli import main
from hpcdsge.methods import METHODS
from hpcdsge.runner import run_job
from tests.support import jobs
from tests.support.commands import Shell


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*programs): skip the test unless these programs are installed")


def pytest_runtest_setup(item):
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    for marker in item.iter_markers("needs"):
        for program in marker.args:
            if shutil.which(program, path=path) is None:
                pytest.skip(f"{program} is not installed")


def _forbid_skip(report):
    """Continuous integration installs every tool, so a skip there hides a test."""
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"no test may be skipped when CI=true. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))


@pytest.fixture
def shell(tmp_path):
    """Runs the command in other processes, in a folder that has the quick jobs."""
    for name, text in jobs.TEXTS.items():
        (tmp_path / f"{name}.toml").write_text(text)
    with closing(Shell(tmp_path)) as opened:
        yield opened


@pytest.fixture
def hpcdsge(shell, monkeypatch, capsys):
    """Runs the command in this process, in the same folder, and returns what it printed."""
    monkeypatch.chdir(shell.folder)
    for name, module in jobs.METHODS.items():
        monkeypatch.setitem(METHODS, name, module)

    def run(*words, status=0):
        found = main(list(map(str, words)))
        printed = capsys.readouterr()
        assert found == status, printed.err + printed.out
        return printed.err + printed.out

    return run


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The numbers of each quick job, from a run on one thread."""
    folder, numbers = tmp_path_factory.mktemp("undisturbed"), {}
    with pytest.MonkeyPatch.context() as patch:
        for name, module in jobs.METHODS.items():
            patch.setitem(METHODS, name, module)
        for name, text in jobs.TEXTS.items():
            (folder / f"{name}.toml").write_text(text)
            numbers[name] = jobs.numbers_in(
                run_job(folder / f"{name}.toml", folder / f"{name}.h5", workers=1).path
            )
    return numbers
