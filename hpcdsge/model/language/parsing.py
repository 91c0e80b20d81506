"""Parsers for the grammars beside this file, with syntax errors put in the user's terms."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Tree, UnexpectedCharacters, UnexpectedToken

from hpcdsge.files import cache_folder
from hpcdsge.model.language.source import Fragment

_STARTS = {
    "grammar": [
        *("declaration", "model", "assignments", "assignment", "expression"),
        *("homotopy", "shocks", "history", "estimates"),
    ],
    "macro": ["define", "loop", "expression"],
    "matlab/matlab": ["statement"],
    "options": ["options"],
}


@cache
def parser_of(grammar: str) -> Lark:
    text = (Path(__file__).parent / f"{grammar}.lark").read_text(encoding="utf-8")
    options: dict[str, Any] = {"parser": "lalr", "start": _STARTS[grammar], "maybe_placeholders": False}
    with suppress(OSError):
        folder = cache_folder() / "grammars"
        folder.mkdir(parents=True, exist_ok=True)
        return Lark(text, cache=str(folder / f"{Path(grammar).name}.lalr"), **options)
    return Lark(text, **options)


def parse(fragment: Fragment, start: str, grammar: str = "grammar") -> Any:
    """The tree of a fragment."""
    try:
        return parser_of(grammar).parse(fragment.text, start=start)
    except UnexpectedCharacters as error:
        position, found, expected = error.pos_in_stream or 0, error.char, set(error.allowed or ())
    except UnexpectedToken as error:
        found, expected = str(error.token), error.expected
        position = error.token.start_pos or 0 if found else len(fragment.text.rstrip())
        found = "".join(re.findall(r"\A(?:\w+|.)", found, re.DOTALL))
    before = fragment.text[:position].rstrip()
    hint = _hint(before.rpartition(";")[2], found, expected)
    if hint is None and "\n" in fragment.text[len(before) : position] and re.match(r"[\w\[#]", found):
        raise fragment.place(len(before)).error(f"syntax error: is ';' missing before {_described(found)}?")
    cause = f"syntax error: unexpected {_described(found)}"
    raise fragment.place(position).error(f"{cause}; {hint}" if hint else cause)


def _described(found: str) -> str:
    if not found:
        return "end of the statement"
    if found.isascii() and found.isprintable():
        return f"'{found}'"
    return f"character {found[0]!r} ({unicodedata.name(found[0], 'a control code').lower()})"


def _hint(statement: str, found: str, expected: set[str]) -> str | None:
    depth = statement.count("(") - statement.count(")")
    if found == "^" and "^" in statement:
        return "a^b^c needs parentheses"
    if found == "*" and statement.endswith("*"):
        return "a power is written with ^"
    if found == "[" and re.search(r"[-+*/(\w]$", statement):
        return (
            "if a macro wrote this array, note that a range is 1:4, and that [1:4] is an array that holds one"
        )
    if found == ")" and depth == 0:
        return "there is no '(' to match it"
    if found in (";", "=", "") and depth > 0:
        return "a '(' is not closed"
    if not found and "SEMICOLON" in expected:
        return "';' is missing"
    return None


def read_number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def start_of(tree: Tree) -> int:
    """The position of a tree's first name or number."""
    node: Any = tree
    while isinstance(node, Tree):
        node = node.children[0]
    return int(node.start_pos)
