"""The innovations that the extended path and piecewise-linear solutions take, given or drawn."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge import resources
from hpcdsge.errors import InputError, OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.lookup import position_of
from hpcdsge.simulation.naming import escaped


class Surprises(base.Options):
    periods: int | None = Field(default=None, ge=1, le=base.MOST_PERIODS)
    shocks: dict[str, list[float]] | None = None
    initial: dict[str, float | list[float]] = Field(default_factory=dict)
    seed: int = Field(default=0, ge=0)

    @property
    def length(self) -> int:
        return self.periods or max([100, *map(len, (self.shocks or {}).values())])

    def check(self, model: Model, replications: int = 1) -> None:
        if model.shocks.chains and self.shocks is None:
            cause = "Markov chains are drawn only by simulations of a solution; give 'shocks'"
            raise OptionError(cause, key=("shocks",))
        check_lengths(self.shocks or {}, model.shocks.names, self.length)
        history_of(model, self.initial)
        needed = 48.0 * replications * self.length * (len(model.steady_values) + len(model.shocks.names))
        remedy = "take fewer periods" + " or replications" * (replications > 1)
        resources.require_memory(needed, resources.memory(), "this simulation", remedy, "periods")

    def innovations(self, model: Model, replication: int = 0) -> Floats:
        """(periods, shocks). Random ones are those of `simulate` with the same seed."""
        if self.shocks is None:
            return innovations(model.shocks, self.seed, range(replication, replication + 1), self.length)[0]
        given = np.zeros((self.length, len(model.shocks.names)))
        for name, values in self.shocks.items():
            given[: len(values), model.shocks.names.index(name)] = values
        return given


def check_lengths(shocks: dict[str, list[float]], names: Sequence[str], periods: int) -> None:
    for name, values in shocks.items():
        position_of(name, names, "shock", "shocks")
        if len(values) > periods:
            cause = f"shock '{name}' has {len(values)} values, but 'periods' is {periods}"
            raise OptionError(cause, key=("periods",))


def history_of(model: Model, initial: dict[str, float | list[float]]) -> dict[tuple[str, int], float]:
    """The option `initial` by name and period. A number serves for all lags, and a list ends at period 0."""
    lagged = {state.name: state.leaf for state in model.structure.states if state.leaf.shift}
    depth = max([1, *(1 - leaf.shift for leaf in lagged.values())])
    history: dict[tuple[str, int], float] = {}
    for name, value in sorted(initial.items(), key=lambda item: item[0] in lagged):
        position_of(name, [*model.variables, *model.shocks.names, *lagged], "variable", "initial")
        values = value if isinstance(value, list) else [value] * (1 if name in lagged else depth)
        own, last = (lagged[name].name, lagged[name].shift + 1) if name in lagged else (name, 0)
        history |= {(own, last - back): each for back, each in enumerate(reversed(values))}
    return history


def given_options(model: Any, function: str, **options: Any) -> dict[str, Any]:
    """The arguments of an entry point that were given, with pandas's containers as plain ones."""
    if not isinstance(model, Model):
        raise InputError(f"{function} needs a model from load_model, not a {type(model).__name__}")

    def plain(value: Any, is_nested: bool) -> Any:
        if hasattr(value, "items") and not (is_nested and hasattr(value, "to_numpy")):
            return {name: plain(each, True) for name, each in value.items()}
        is_count = isinstance(value, Integral) and not isinstance(value, bool)
        return value.to_numpy() if hasattr(value, "to_numpy") else int(value) if is_count else value

    return {name: plain(value, False) for name, value in options.items() if value is not None}


def by_name(names: Sequence[str], paths: Floats, reserved: Sequence[str] = ()) -> xr.Dataset:
    """An array for each row of `paths`, which are (names, periods) or (names, replications, periods)."""
    dimensions = ("replication", "period")[3 - paths.ndim :]
    coordinates = {"replication": np.arange(paths.shape[1]), "period": np.arange(1, paths.shape[-1] + 1)}
    arrays = zip(escaped(names, reserved), paths, strict=True)
    return xr.Dataset(
        {name: xr.Variable(dimensions, path, fastpath=True) for name, path in arrays},
        {name: coordinates[name] for name in dimensions},
    )
