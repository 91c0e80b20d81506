"""docs/python.md is what the docstrings say, they are complete, and their examples run."""

import doctest
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from scripts import reference
from tests.interface.surface import PINNED

ROOT = Path(__file__).resolve().parents[2]
MODULES_WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "hpcdsge").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def test_every_public_name_is_on_the_page():
    shown = {f"hd.{topic.title}" for topic in reference.TOPICS}
    shown |= {f"{topic.title}.{name}" for topic in reference.TOPICS for name in topic.members.split()}
    pinned = re.findall(r"(?m)^[\w ]+\.[a-zA-Z]\w*", PINNED.read_text())
    assert set(pinned) - shown == set()


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_the_docstrings_examples_run(module, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(import_module(module), verbose=False, optionflags=flags)
    assert attempted
    assert not failed
