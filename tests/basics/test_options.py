"""A wrong option is named as the user wrote it."""

import numpy as np
import pytest
from pydantic import Field

from hpcdsge.errors import OptionError
from hpcdsge.options import Options


class Example(Options):
    name: str
    periods: int = Field(10, ge=1)
    logs: bool | list[str] = False
    level: int | dict[str, int] = 2
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)


@pytest.mark.parametrize(
    ("given", "key", "message"),
    [
        ({"period": 3}, "period", "unknown example option 'period'; did you mean 'periods'?"),
        ({"periods": 0}, "periods", "is 0: input should be greater than or equal to 1"),
        ({"periods": True}, "periods", "is True: input should be a number"),
        ({"logs": "c"}, "logs", "is 'c': input should be a valid boolean, or a valid list"),
        ({"logs": ["c", 3]}, "logs.1", "is 3: input should be a valid string"),
        ({"level": {"k": 2.5}}, "level.k", "is 2.5: input should be a valid integer"),
        ({"level": {"k": True}}, "level.k", "is True: input should be a number"),
        ({"bounds": {"k": [1]}}, "bounds.k", "is [1]: it has too few items"),
        ({"bounds": {"k": (False, 2)}}, "bounds.k.0", "is False: input should be a number"),
        ({"bounds": {"k": (1, np.inf)}}, "bounds.k.1", "is inf: input should be a finite number"),
    ],
)
def test_a_fault_is_named_by_its_place(given, key, message):
    with pytest.raises(OptionError) as caught:
        Example.parse({"name": "a", **given}, "example")
    assert caught.value.key == tuple(key.split("."))
    assert f"option '{key}'" in str(caught.value)
    assert message in str(caught.value)


def test_a_misspelling_is_reported_rather_than_the_option_that_it_leaves_missing():
    with pytest.raises(OptionError, match="did you mean 'name'"):
        Example.parse({"nane": "a"}, "example")
    with pytest.raises(OptionError, match="example needs the option 'name'"):
        Example.parse({}, "example")


def test_numpy_values_and_whole_floats_are_taken():
    given = {"name": "a", "periods": 1e4, "logs": np.True_, "bounds": {"k": np.array([1, 2])}}
    assert Example.parse(given, "example") == Example(
        name="a", periods=10_000, logs=True, bounds={"k": (1, 2)}
    )
