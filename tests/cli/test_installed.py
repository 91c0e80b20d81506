"""The package as a wheel installs it, away from the checkout."""

import shutil
import sys
from pathlib import Path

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


def test_examples_run_from_their_folder_and_never_replace_an_edited_file(hpcdsge):
    hpcdsge("examples")
    job = Path("hpcdsge-examples/jobs/growth.toml")
    built_in = read_job(job).fingerprint
    job.write_text(edited := job.read_text().replace('"growth"', '"../models/growth.mod"'))
    assert read_job(job).fingerprint == built_in
    assert hpcdsge("examples").count("differs, and is kept") == 1
    assert job.read_text() == edited
    assert "cannot be written" in hpcdsge("examples", "job.toml", status=2)
