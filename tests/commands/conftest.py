"""Running a model file that a test writes."""

from pathlib import Path

import pytest

import hpcdsge as hd


@pytest.fixture
def economy():
    return Path(__file__).with_name("economy.mod").read_text()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a text as model.mod, and returns its store."""
    monkeypatch.chdir(tmp_path)

    def run(text, **options):
        Path("model.mod").write_text(text)
        return hd.run_job("model.mod", out="model.h5", **{"force": True, "workers": 1, **options})

    return run
