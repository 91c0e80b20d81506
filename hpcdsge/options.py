"""Checked options for methods and analyses."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from hpcdsge.errors import OptionError, unknown

Key = tuple[str, ...]

MOST_PERIODS, MOST_REPLICATIONS, MOST_POINTS = 10**8, 10**9, 10**10
_LARGEST_COUNT = 10**15


class Options(BaseModel):
    """A subclass declares the options of one method or analysis, with their defaults."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, given: Mapping[str, Any], owner: str) -> Self:
        """Validate `given`, or raise OptionError. `owner` names the method or analysis in the message."""
        given = _plain(given)
        for name in given:
            if name not in cls.model_fields:
                raise OptionError(unknown(f"{owner} option", str(name), cls.model_fields), key=(str(name),))
        for name, field in cls.model_fields.items():
            if field.is_required() and name not in given:
                raise OptionError(f"{owner} needs the option '{name}'", key=(name,))
        try:
            options = cls.model_validate(given)
        except ValidationError as error:
            faults = [_fault(given, details) for details in error.errors()]
        else:
            faults = list(_wrongly_accepted(given, vars(options)))
            if not faults:
                return options
        # An option that allows several types has a fault for each. Report the most deeply nested one.
        key, value, _ = max(faults, key=lambda fault: len(fault.key))
        reasons = dict.fromkeys(fault.reason for fault in faults if fault.key == key)
        reason = ", or ".join(reasons).replace(", or input should be ", ", or ")
        raise OptionError(f"{owner} option '{'.'.join(key)}' is {value!r:.200}: {reason}", key=key)


class _Fault(NamedTuple):
    key: Key
    value: Any
    reason: str


def _fault(given: Any, details: Mapping[str, Any]) -> _Fault:
    """Convert one of pydantic's errors, dropping from its location the names of the types that it tried."""
    key, value = [], given
    for part in details["loc"]:
        if part in (
            value if isinstance(value, dict) else range(len(value) if isinstance(value, list) else 0)
        ):
            key.append(str(part))
            value = value[part]
    reason = details["msg"].removeprefix("Value error, ")
    if details["type"] == "missing":
        reason = "it has too few items" if isinstance(value, list) else f"it needs '{details['loc'][-1]}'"
    elif details["type"].endswith("_parsing"):
        reason = reason.partition(", unable to")[0]
    return _Fault(tuple(key), value, reason[0].lower() + reason[1:])


def _wrongly_accepted(given: Any, parsed: Any, key: Key = ()) -> Iterator[_Fault]:
    """Find booleans given for numbers, and counts so large that arithmetic on them would overflow."""
    if isinstance(given, bool) and type(parsed) in (int, float):
        yield _Fault(key, given, "input should be a number")
    elif type(parsed) is int and parsed > _LARGEST_COUNT and "seed" not in key:
        yield _Fault(key, given, f"input should be at most {_LARGEST_COUNT:,}")
    elif isinstance(given, dict) and isinstance(parsed, dict):
        for name in given:
            yield from _wrongly_accepted(given[name], parsed.get(name), (*key, str(name)))
    elif isinstance(given, list) and isinstance(parsed, list | tuple):
        for place, (item, read) in enumerate(zip(given, parsed, strict=False)):
            yield from _wrongly_accepted(item, read, (*key, str(place)))


def _plain(value: Any) -> Any:
    """Convert NumPy scalars and arrays, at any depth, to Python numbers and lists."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
