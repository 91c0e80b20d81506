"""A model's first-order state space, as a compiled function of its parameters and steady state."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcdsge.estimation.likelihood import kalman
from hpcdsge.estimation.likelihood.causes import NOT_FINITE
from hpcdsge.estimation.likelihood.decision_rules import Layout, decision_rules
from hpcdsge.estimation.likelihood.observations import Observations
from hpcdsge.estimation.likelihood.options import Likelihood
from hpcdsge.estimation.likelihood.steady_states import compiled
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.model.timing import local_residual
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.saddle_path import STABLE_MODULUS
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, shock, variable


class Linear(NamedTuple):
    """One draw's solution, whose state α holds the observables, the lagged variables and all variables."""

    transition: Floats  # (state, lagged)
    impact: Floats  # (state, shocks)
    covariance: Floats  # of the shocks and then the measurement errors
    noise: Floats  # the variance of α given last period's
    first: Floats  # the finite part of the first α's variance
    diffuse: Floats  # (unit roots, state)
    levels: Floats  # (variables,): the steady state, or its logarithm
    means: Floats  # (observables,), which with `slopes` times the dates are subtracted from the data
    slopes: Floats

    @property
    def lagged(self) -> slice:
        return slice(len(self.means), len(self.means) + self.transition.shape[1])

    @property
    def variables(self) -> slice:
        return slice(self.lagged.stop, None)


class LinearForm:
    """`values` are columns of parameters and steady states, as `SteadyStates` gives them."""

    def __init__(
        self, model: Model, observations: Observations, options: Likelihood, trends: Mapping[str, Expr]
    ) -> None:
        structure, names = model.structure, observations.names
        self._layout, entries, position, self.lagged = structure.derived(
            (Layout, options.loglinear), lambda: _jacobian(structure, options.loglinear)
        )
        levels = {name: variable(name) for name in structure.variables}
        if options.loglinear:
            levels = {name: apply("log", leaf) for name, leaf in levels.items()}
        means = [ZERO if options.prefilter else levels[name] for name in names]
        slopes = [trends.get(name, ZERO) for name in names]
        self._numbers = compiled(model, [*entries, *means, *slopes, *levels.values()])
        self._rows = np.array([*(position[variable(name)] for name in names), *self._layout.lagged], np.int64)
        self._all_rows = np.array([*self._rows, *(position[variable(name)] for name in levels)], np.int64)
        self._data, self._dates = observations.values, observations.dates
        stable = options.qz_criterium or STABLE_MODULUS
        if options.lik_init == kalman.STATIONARY:
            stable = min(stable, kalman.LARGEST_STATIONARY_ROOT)
        self._settings = options.lik_init, options.presample, stable

    def log_likelihoods(self, values: Floats, covariances: Floats, causes: Ints) -> Floats:
        """For each draw. It adds to `causes` why one is -inf."""
        found, numbers = np.full(len(causes), -np.inf), np.ascontiguousarray(self._numbers(values).T)
        kalman.log_likelihoods(
            self._layout,
            self._rows,
            numbers,
            covariances,
            self._data,
            self._dates,
            self._settings,
            found,
            causes,
        )
        return found

    def solve(self, values: Floats, covariance: Floats, lik_init: int | None = None) -> Linear | int:
        """At one draw; or else the cause. `lik_init` replaces the options' for the first variance alone."""
        layout, observed, numbers = self._layout, self._data.shape[1], self._numbers(values[:, None])[:, 0]
        states, (start, _, stable) = len(layout.lagged), self._settings
        rules = np.empty((layout.variables, states + len(covariance) - observed))
        if (
            cause := decision_rules(layout, numbers, stable, rules)
            if np.isfinite(numbers).all()
            else NOT_FINITE
        ):
            return cause
        transition, *variances = kalman.state_space(
            rules, self._all_rows, covariance, observed, lik_init or start
        )
        means, slopes, levels = np.split(numbers[len(layout.cells) :], [observed, 2 * observed])
        noise, first, diffuse = variances
        impact = rules[self._all_rows, states:]
        return Linear(transition, impact, covariance, noise, first, diffuse, levels, means, slopes)


def _jacobian(
    structure: Structure, in_logs: bool
) -> tuple[Layout, Sequence[Expr], dict[Expr, int], list[Expr]]:
    """The layout, its entries, each variable's position, and those that appear with a lag.

    Longer lags and lagged shocks get variables of their own, as in Dynare, whose `lik_init` depends on that.
    Such a variable is named by the leaf that it equals, and its equation says so.
    """
    rows = [gradient(local_residual(equation)) for equation in structure.equations]
    if in_logs:
        logged = set(map(variable, structure.variables))
        rows = [{x: d * x if x.at(0) in logged else d for x, d in row.items()} for row in rows]
    held = dict.fromkeys(leaf for row in rows for leaf in row)
    lagged = [*dict.fromkeys(x.at(-lag) for x in held for lag in range(-x.shift))]
    forward = [x.at(0) for x in held if x.shift > 0]
    own = [*map(variable, structure.all_variables)]
    added = [x for x in lagged if x.shift or x.op == "shock"]
    dynamic = dict.fromkeys([*lagged, *forward])
    order = [*(x for x in own if x not in dynamic), *dynamic]
    position = {x: j for j, x in enumerate(order)}

    columns = [*order, *(x.at(x.shift - 1) for x in lagged), *map(shock, structure.shocks)]
    columns += [x.at(1) for x in forward]
    column = {leaf: j for j, leaf in enumerate(columns)}  # an added variable's name means what it equals
    cells = [(i, column[leaf]) for i, row in enumerate(rows) for leaf in row]
    entries = [derivative for row in rows for derivative in row.values()]
    for i, leaf in enumerate(added, len(rows)):
        cells += [(i, position[leaf]), (i, column[leaf])]
        entries += [ONE, -ONE]
    lags, leads = ([position[x] for x in each] for each in (lagged, forward))
    owners = [*range(len(order)), *lags, *[-1] * len(structure.shocks), *leads]
    arrays = (np.array(each, np.int64) for each in (owners, lags, leads))
    layout = Layout(
        np.array(cells, np.int64),
        next(arrays),
        next(arrays),
        next(arrays),
        len(order),
        len(order) - len(dynamic),
    )
    return layout, entries, position, lagged
