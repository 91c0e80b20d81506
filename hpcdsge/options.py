"""Checked options for methods and analyses."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from hpcdsge.errors import OptionError, unknown


class Options(BaseModel):
    """A subclass declares the options of one method or analysis, with their defaults."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, given: Mapping[str, Any], owner: str) -> Self:
        """Check `given`; `owner` names the method or analysis in messages."""
        try:
            return cls.model_validate(_plain(given))
        except ValidationError as error:
            # A misspelt option also leaves a required one missing; the misspelling is the cause.
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = tuple(str(part) for part in fault["loc"])
        path = ".".join(key)
        if fault["type"] == "extra_forbidden":
            cause = unknown(f"{owner} option", path, cls.model_fields)
        elif fault["type"] == "missing":
            cause = f"{owner} needs the option '{path}'"
        else:
            reason = fault["msg"].removeprefix("Value error, ")
            cause = f"{owner} option '{path}' is {fault['input']!r}: {reason[0].lower()}{reason[1:]}"
        raise OptionError(cause, key=key)


def _plain(value: Any) -> Any:
    """NumPy's scalars and arrays as Python's own."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
