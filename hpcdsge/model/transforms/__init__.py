"""The table of transforms, which a model's recipe names.

A transform is a function from one `EquationSet` to another. It runs once for all calibrations of a file,
before any steady state is sought, and no method knows that it happened.
"""

from collections.abc import Callable, Iterable

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.transforms.detrending import detrend

TRANSFORMS: dict[str, Callable[[EquationSet], EquationSet]] = {"detrend": detrend}
# Those that every file gets. Stores and task keys name only a list that differs, so this one cannot change.
STANDARD = ("detrend",)


def transformed(equations: EquationSet, names: Iterable[str]) -> EquationSet:
    for name in names:
        if name not in TRANSFORMS:
            raise InputError(f"{unknown('transform', name, TRANSFORMS)} (a newer hpcdsge may have it)")
        equations = TRANSFORMS[name](equations)
    return equations
