"""The built-in models, and the loading of any model."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.model import Model
from hpcdsge.model.reading import read_model

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names of the built-in models."""
    return sorted(path.stem for path in _FOLDER.glob("*.mod"))


def load_model(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    defines: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Any] | None = None,
) -> Model:
    """Load a built-in model by name, or a .mod file by path."""
    path = _FOLDER / f"{source}.mod" if source in names() else Path(source)
    if not path.is_file():
        raise InputError(unknown("model", str(source), names()))
    text = _expand(path.read_text(encoding="utf-8"), defines or {})
    return read_model(text, path.stem, parameters, shocks)


def _expand(text: str, defines: Mapping[str, Any]) -> str:
    """Expand whole-number macros and the loops over them."""
    values = {**dict(re.findall(r"@#define (\w+) = (\d+)", text)), **defines}

    def fill(body: str, known: Mapping[str, Any]) -> str:
        return re.sub(r"@\{(\w+)(-\d+)?\}", lambda m: str(int(known[m[1]]) + int(m[2] or 0)), body)

    def unroll(loop: re.Match[str]) -> str:
        counts = range(int(loop[2]), int(values.get(loop[3], loop[3])) + 1)
        return "".join(fill(loop[4], {**values, loop[1]: count}) for count in counts)

    text = re.sub(r"(?s)@#for (\w+) in (\d+):(\w+)\n(.*?)@#endfor", unroll, re.sub("@#define.*", "", text))
    return fill(text, values)
