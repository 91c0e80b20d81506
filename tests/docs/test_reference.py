"""docs/python.md is what the docstrings say, they are complete, and their examples run."""

import doctest
import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from hpcdsge.analysis import ANALYSES, module_of
from scripts import reference
from tests.interface.surface import PINNED

ROOT = Path(__file__).resolve().parents[2]
FUNCTIONS = {topic.title: topic.subject for topic in reference.TOPICS if inspect.isfunction(topic.subject)}
METHODS = {
    f"{topic.title}.{name}": method
    for topic in reference.TOPICS
    for name, method in reference.methods_of(topic).items()
}
MODULES_WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "hpcdsge").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def test_the_page_is_current():
    written = reference.PAGE.read_text(encoding="utf-8")
    assert written == reference.page(), "run: python scripts/reference.py"


def test_every_public_name_is_on_the_page():
    shown = {f"hd.{topic.title}" for topic in reference.TOPICS}
    shown |= {f"{topic.title}.{name}" for topic in reference.TOPICS for name in topic.members.split()}
    pinned = re.findall(r"(?m)^[\w ]+\.[a-zA-Z]\w*", PINNED.read_text())
    assert set(pinned) - shown == set()


@pytest.mark.parametrize("name", [*FUNCTIONS, *METHODS])
def test_each_argument_is_documented(name):
    function = (FUNCTIONS | METHODS)[name]
    assert reference.sections_of(function)[""]
    documented = reference.named_fields(function, "Parameters", "Other Parameters")
    arguments = inspect.signature(function).parameters.keys() - {"self"}
    if name in ANALYSES:  # its docstring lists the options, in place of **options
        arguments = (arguments - {"options"}) | module_of(name).Options.model_fields.keys()
    assert documented.keys() == arguments


def test_each_attribute_is_documented():
    fields = ((topic, field) for topic in reference.TOPICS for field in reference.attributes_of(topic))
    assert [f"{topic.title}.{field.name}" for topic, field in fields if not field.text] == []


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_the_docstrings_examples_run(module, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(import_module(module), verbose=False, optionflags=flags)
    assert attempted
    assert not failed
