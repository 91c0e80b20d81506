"""What all tests share."""

import os
import shutil

import pytest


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
