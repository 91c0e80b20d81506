"""A command as its file wrote it, with its options parsed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lark import Token

from hpcdsge.errors import InputError
from hpcdsge.model.language.parsing import parse, read_number
from hpcdsge.model.language.source import Fragment, Place
from hpcdsge.model.language.statements import Statement

# True for an option with no value, a tuple for a list or a range, and text for a name or an expression.
Option = bool | int | float | str | tuple["Option", ...]

_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|inf)", re.IGNORECASE)
_RANGE = re.compile(r"([0-9]{1,5}):([0-9]{1,5})")
_ORDERS = {"stoch_simul": 2, "estimation": 1, "ramsey_policy": 1, "discretionary_policy": 1}  # by default


@dataclass(frozen=True)
class Written:
    """`name(options) body;`, or a block."""

    name: str
    place: Place
    options: Mapping[str, Option] = field(default_factory=dict)  # their names in lower case
    body: Fragment = field(default_factory=lambda: Fragment.of(""))
    quoted: str = ""
    whole: Fragment = field(default_factory=lambda: Fragment.of(""))
    argument: str = ""  # the options' text
    error: InputError | None = None  # why the options could not be read, which matters only once it is run

    @classmethod
    def of(cls, statement: Statement) -> "Written":
        options, error = {}, None
        try:
            options = read_options(statement.options)
        except InputError as caught:
            error = caught
        whole, argument = statement.whole, statement.options.text.strip()
        return cls(
            statement.keyword, whole.place(), options, statement.body, whole.quoted, whole, argument, error
        )

    @property
    def is_statement(self) -> bool:
        """Whether it is Dynare's own statement, and not a call of the MATLAB function behind it."""
        return bool(self.whole.text)

    @property
    def file(self) -> str:
        """Its one argument, quoted or not."""
        return str(self.options.get("filename") or self.argument)

    def option_text(self, name: str) -> str:
        """An option that is an expression, which may look like a list."""
        value = self.options.get(name, "")
        return f"({' '.join(map(str, value))})" if isinstance(value, tuple) else str(value)

    @property
    def names(self) -> tuple[str, ...]:
        """Those that follow the options, as in `stoch_simul y c;` and `varobs y, c;`."""
        return tuple(self.body.text.replace(",", " ").split())


def settings_of(written: Written) -> dict[str, Any]:
    """The fields of Dynare's options_ that a command sets. They stay set for the commands after it."""
    settings: dict[str, Any] = dict(written.options)
    if written.is_statement and written.name in _ORDERS:
        settings.setdefault("order", _ORDERS[written.name])
    settings |= {f"no{name}": False for name in ("print", "graph", "corr", "moments") if name in settings}
    if "hp_ngrid" in settings:
        settings["filtered_theoretical_moments_grid"] = settings.pop("hp_ngrid")
    if (band := settings.pop("bandpass_filter", None)) is not None:
        settings["bandpass"] = {"indicator": bool(band), "passband": () if band is True else band}
    return settings


def read_options(text: Fragment) -> dict[str, Option]:
    options: dict[str, Option] = {}
    for option in parse(text, "options", "options").children if text.text.strip() else ():
        name, *parts = option.children
        if name.type == "STRING":
            options["filename"] = name[1:-1]
        else:
            options[name.lower()] = _value(parts, text, 0) if parts else True
    return options


def _value(parts: list[Any], text: Fragment, depth: int) -> Option:
    first, last = parts[0], parts[-1]
    start = (first if isinstance(first, Token) else first.children[0]).start_pos
    if len(parts) > 1 or depth > 10:
        return text.text[start : (last if isinstance(last, Token) else last.children[-1]).end_pos]
    if not isinstance(first, Token):
        items: list[Option] = []
        for part in first.children[1:-1]:
            if part not in (",", "="):
                item = _value([part], text, depth + 1)
                items += item if isinstance(item, tuple) and isinstance(part, Token) else [item]
        return tuple(items)
    if first.type == "STRING":
        return first[1:-1].replace("''", "'")
    if span := _RANGE.fullmatch(first):
        return tuple(range(int(span[1]), int(span[2]) + 1))
    if _NUMBER.fullmatch(first):
        return int(first) if re.fullmatch(r"[-+]?[0-9]{1,18}", first) else read_number(first)
    return {"true": True, "false": False}.get(first, str(first))
