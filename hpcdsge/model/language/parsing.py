"""Parsers for the grammars beside this file, with syntax errors put in the user's terms."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken
from platformdirs import user_cache_path

from hpcdsge.model.language.source import Fragment

T = TypeVar("T")

_STARTS = {
    "grammar": ["declaration", "model", "assignments", "assignment", "shocks", "expression"],
}


@cache
def _parser(grammar: str) -> Lark:
    text = Path(__file__).with_name(f"{grammar}.lark").read_text(encoding="utf-8")
    options: dict[str, Any] = {"parser": "lalr", "start": _STARTS[grammar], "maybe_placeholders": False}
    with suppress(OSError):
        folder = user_cache_path("hpcdsge", ensure_exists=True)
        return Lark(text, cache=str(folder / f"{grammar}.lalr"), **options)
    return Lark(text, **options)


def parse(fragment: Fragment, start: str, grammar: str = "grammar") -> Any:
    """The tree of a fragment, or its only token."""
    try:
        return _parser(grammar).parse(fragment.text, start=start)
    except UnexpectedCharacters as error:
        position, found = error.pos_in_stream, repr(error.char)
    except UnexpectedToken as error:
        position, found = error.token.start_pos, repr(str(error.token))
    raise fragment.place(position).error(f"syntax error: unexpected {found}")


def fold(root: Any, leaf: Callable[[Token], T], branch: Callable[[Tree, list[T]], T]) -> T:
    """Reduce a tree from its leaves up, without recursion: a long sum is a deep tree."""
    values: list[T] = []
    stack = [(root, False)]
    while stack:
        node, is_ready = stack.pop()
        if isinstance(node, Token):
            values.append(leaf(node))
        elif is_ready:
            first = len(values) - len(node.children)
            values[first:] = [branch(node, values[first:])]
        else:
            stack.append((node, True))
            stack.extend((child, False) for child in reversed(node.children))
    return values[0]
