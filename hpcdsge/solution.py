"""What every method returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.display import panel
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

if TYPE_CHECKING:
    import xarray as xr


class Solution(ABC):
    """A map from a model's states to all its variables.

    Arrays follow the order of `model.states`, `model.structure.all_variables` and `model.shocks.names`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.method = ""
        self.options: dict[str, Any] = {}
        # Numbers and text about the solve, stored as attributes: seconds, workers, accuracy, warnings.
        self.diagnostics: dict[str, float | int | str] = {}

    def __repr__(self) -> str:
        return f"<Solution of {self.model.name} by {self.method}, in ({', '.join(self.model.states)})>"

    def _repr_html_(self) -> str:
        tables = {
            "options": {name: value for name, value in self.options.items() if value not in (None, {}, [])},
            "diagnostics": self.diagnostics,
            "bounds": {name: f"{low:.6g} to {high:.6g}" for name, (low, high) in (self.bounds or {}).items()},
        }
        return panel(f"Model {self.model.name} solved by {self.method}", tables)

    @abstractmethod
    def evaluate(self, states: Floats) -> Floats:
        """The (variables, points) that go with (states, points)."""

    @abstractmethod
    def paths(self, innovations: Floats, start: Floats, pruning: bool = True) -> tuple[Floats, Floats]:
        """Simulate (replications, periods, shocks) of innovations.

        `start` is (replications, states): the states as period 1 would find them if its innovations were
        zero. Returns (replications, periods, variables) and (replications, periods, states). A path that
        leaves the model's domain is not finite from there on. A path's numbers do not depend on which
        other replications are in the call. Only perturbation heeds `pruning`.
        """

    @abstractmethod
    def to_dataset(self) -> xr.Dataset:
        """The numbers from which the method's `restore` rebuilds this solution."""

    def exact_moments(self, lags: int) -> tuple[Floats, Floats] | None:
        """The ergodic mean and autocovariances of the variables, where a closed form exists.

        `autocovariances[lag, i, j]` is Cov(variable i today, variable j `lag` periods ago), from lag 0.
        """
        return None

    def exact_response(
        self, impulse: Mapping[str, float], start: Floats | None, periods: int
    ) -> Floats | None:
        """The (periods, variables) of a generalised impulse response, where a closed form exists.

        It is the expected path given period 1's innovations in `impulse`, less the expected path without
        that knowledge. `start` is as in `paths`, for one path; None stands for the ergodic mean.
        """
        return None

    @property
    def bounds(self) -> dict[str, tuple[float, float]] | None:
        """The box on which a global method solved the model."""
        return None

    def outside(self, states: Floats) -> NDArray[np.bool_]:
        """Whether each of (states, points) lies beyond where the model was solved."""
        bounds = self.bounds or {}
        low, high = np.array([bounds.get(name, (-np.inf, np.inf)) for name in self.model.states]).T[..., None]
        margin = 1e-9 * np.maximum(np.abs(states), 1)
        return (states < low - margin) | (states > high + margin)

    @property
    def grid(self) -> dict[str, Floats] | None:
        """The nodes of each state, if the method has a tensor grid."""
        return None

    def policy(self, /, **states: ArrayLike) -> dict[str, Floats]:
        """Every variable, in levels, at the given states. Arrays broadcast."""
        points, shape = self.points_of(states)
        values = self.evaluate(points)
        return {name: values[row].reshape(shape)[()] for row, name in enumerate(self.model.variables)}

    def points_of(self, states: Mapping[str, ArrayLike]) -> tuple[Floats, tuple[int, ...]]:
        """Named states as (states, points), and the shape to which they broadcast."""
        names = self.model.states
        for name in states:
            if name not in names:
                raise InputError(unknown("state", name, names))
        if missing := [name for name in names if name not in states]:
            raise InputError(f"every state needs a value; missing: {', '.join(missing)}")
        columns: Sequence[Floats] = [_real(name, states[name]) for name in names]
        try:
            columns = np.broadcast_arrays(*columns)
        except ValueError:
            shapes = ", ".join(f"{name} {column.shape}" for name, column in zip(names, columns, strict=True))
            raise InputError(f"the states' shapes do not broadcast: {shapes}") from None
        shape = columns[0].shape if columns else ()
        return np.array(columns, float).reshape(len(names), int(np.prod(shape))), shape


def _real(name: str, value: ArrayLike) -> Floats:
    # NumPy would quietly read None as NaN, and drop an array's imaginary part.
    try:
        if value is not None and not np.iscomplexobj(value):
            return np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the state '{name}' must be a real number or an array of them, not {value!r:.60}")
