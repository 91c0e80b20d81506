import ast
from pathlib import Path

import hpcdsge as hd
from tests.interface.surface import PINNED, surface


def test_nothing_public_has_gone_or_changed():
    assert set(PINNED.read_text().splitlines()) - set(surface()) == set()


def test_everything_public_is_pinned():
    """If the new names are meant to last, pin them: python -m tests.interface.surface"""
    assert set(surface()) - set(PINNED.read_text().splitlines()) == set()


def test_editors_see_the_names_that_programs_get():
    stub = ast.parse(Path(hd.__file__).with_suffix(".pyi").read_text())
    homes = {node.names[0].asname: node.module for node in stub.body if isinstance(node, ast.ImportFrom)}
    assert homes == {name: getattr(hd, name).__module__ for name in hd.__all__}
