"""The NAME=VALUE of --set, --define and --option, read as a job file would read it."""

import json
import re
import tomllib
from collections.abc import Iterable
from typing import Any

from hpcdsge.errors import InputError


def quoted(text: str) -> str:
    """Text as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def toml_lines(settings: Iterable[str], flag: str) -> list[str]:
    """NAME=VALUE as lines of TOML, the last of a name winning. A value that is not TOML is text."""
    lines = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (equals and value and re.fullmatch(r"\w+(\.\w+)*", name)) or "\n" in value:
            raise InputError(f"{flag} takes NAME=VALUE, not '{setting}'")
        key = name if name.isascii() else ".".join(map(quoted, name.split(".")))
        lines[key] = f"{key} = {_toml_value(value)}"
    return list(lines.values())


def values_of(settings: Iterable[str], flag: str) -> dict[str, Any]:
    from hpcdsge.runner.document import Document

    return Document("\n".join(toml_lines(settings, flag)), None).data


def _toml_value(text: str) -> str:
    try:
        tomllib.loads(f"value = {text}")
    except ValueError:
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text, re.IGNORECASE):
            return repr(float(text))  # TOML has no ".5"
        return text.lower() if text in ("True", "False") else quoted(text)
    return text
