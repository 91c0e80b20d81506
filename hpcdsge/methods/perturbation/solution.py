"""A perturbation solution. What needs compiled code is imported when it is first used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hpcdsge.methods.linear.uhlig import uhlig_form
from hpcdsge.methods.perturbation.rules import DecisionRules
from hpcdsge.numerics import Dataset, Floats, Ints
from hpcdsge.solution import Solution, Sums

if TYPE_CHECKING:
    from hpcdsge.methods.perturbation.simulation import Simulator
    from hpcdsge.methods.perturbation.state_space import StateSpace
    from hpcdsge.numerics.linear_system import LinearSystem


class PerturbationSolution(Solution):
    """A solution by perturbation: the decision rules are polynomials in the states."""

    def __init__(self, rules: DecisionRules) -> None:
        super().__init__(rules.model)
        self.rules = rules

    def evaluate(self, states: Floats) -> Floats:
        rules = self.rules
        points = np.ones((len(states) + 1, states.shape[1]))
        points[:-1] = rules.states.deviations(states.T).T
        with np.errstate(all="ignore"):
            return rules.variables.levels(rules.basis.evaluate(rules.policy, points).T).T

    def paths(self, innovations: Floats, start: Floats, pruning: bool = True) -> tuple[Floats, Floats]:
        return self._simulator.paths(innovations, start, pruning)

    def paths_of(self, variables: Sequence[str], innovations: Floats) -> Floats:
        """Pruned paths (replications, periods, variables) from the steady state, of these variables only."""
        from hpcdsge.methods.perturbation.simulation import Simulator

        wanted = np.array([self.model.structure.all_variables.index(name) for name in variables], np.int64)
        start = np.tile(self.model.steady_state_point, (len(innovations), 1))
        return Simulator(self.rules, wanted).paths(innovations, start, True)[0]

    def exact_moments(
        self, lags: int, variables: Sequence[str] | None = None
    ) -> tuple[Floats, Floats] | None:
        """As `Solution.exact_moments`, for the pruned system; of all variables, or those named."""
        from hpcdsge.methods.perturbation.moments import exact_moments

        names = self.model.structure.all_variables
        wanted = range(len(names)) if variables is None else [names.index(name) for name in variables]
        return exact_moments(self.rules, self._system, lags, np.array(wanted, np.int64))

    def linear_system(self, rows: Ints, in_logs: NDArray[np.bool_], units: Floats) -> LinearSystem | None:
        rules, shocks = self.rules, self.model.shocks
        if rules.order > 1 or (rules.variables.in_logs[rows] != in_logs).any():
            return None
        from hpcdsge.methods.perturbation.shocks import active_shocks

        scale = np.where(in_logs, 1, rules.variables.scale[rows] / units)
        return self._system.linear(rows, scale, np.eye(len(shocks.names))[active_shocks(shocks)])

    def mean_deviations(self) -> Floats:
        """The ergodic means at order 2, less the steady state, in levels or the rules' logs. Not public."""
        from hpcdsge.methods.perturbation.gaussian_moments import second_order_mean

        system, means = self._system.stationary, np.full(self.rules.policy.shape[1], np.nan)
        means[system.variables] = second_order_mean(system)
        return means * np.where(self.rules.variables.in_logs, 1, self.rules.variables.scale)

    def exact_response(
        self, impulse: Mapping[str, float], start: Floats | None, periods: int
    ) -> Floats | None:
        from hpcdsge.methods.perturbation.responses import exact_response

        return exact_response(self.rules, self._system, impulse, start, periods)

    def exact_present_values(self, sums: Sums, start: Floats, order: int) -> Floats | None:
        from hpcdsge.methods.perturbation.present_values import present_values

        return present_values(self.model, self.rules.logs, sums, start, order)

    @cached_property
    def stochastic_steady_state(self) -> dict[str, float]:
        """Each variable's level, by name, where a pruned path settles if shocks are expected but never come.

        At order 1 it is the deterministic steady state. At higher orders, a variable that a unit root moves
        has NaN.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> model = hd.load_model("growth")
        >>> solution = hd.solve(model, "perturbation", order=2)
        >>> solution.stochastic_steady_state["k"] > model.steady_state["k"]
        True
        """
        if self.rules.order == 1:
            return dict(self.model.steady_state)
        system = self._system.stationary
        deviations = np.full(self.rules.policy.shape[1], np.nan)
        deviations[system.variables] = system.stochastic_steady_state()
        return dict(zip(self.model.variables, self.rules.variables.levels(deviations).tolist(), strict=False))

    @property
    def uhlig(self) -> Dataset:
        """The first-order terms, as a Dataset of Uhlig's (1999) matrices P, Q, R, S and N.

            x = P x(−1) + Q z,    y = R x(−1) + S z,    z(+1) = N z + innovations

        The endogenous states x have the dimension ``stock``, the exogenous states z ``process``, and the
        other variables y ``other``. All are deviations from the steady state: of logarithms for the
        variables in the option `logs`, and otherwise of levels.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> form = hd.solve(hd.load_model("hansen"), "perturbation", logs=True).uhlig
        >>> round(form["P"].sel(stock="k", past_stock="k").item(), 4)
        0.9418
        """
        return uhlig_form(self.model, self.rules.logs)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out of a pickle what is large and can be computed again."""
        return {key: value for key, value in vars(self).items() if key not in ("_simulator", "_system")}

    def to_dataset(self) -> Dataset:
        import xarray as xr

        rules = self.rules
        dataset = xr.Dataset(
            {
                "policy": (("term", "variable"), rules.policy),
                "exponents": (("term", "argument"), rules.basis.exponents),
                "in_logs": ("variable", rules.variables.in_logs.astype(np.int8)),
            },
            {
                "variable": list(self.model.structure.all_variables),
                "argument": [*self.model.states, "(risk)"],
            },
        )
        if rules.own_units:
            dataset["unit"] = "variable", np.where(rules.variables.in_logs, 1.0, rules.variables.scale)
        if rules.laws.size:
            dataset["laws"] = ("law_term", "exogenous_state"), rules.laws
        return dataset.merge(self.uhlig) if rules.order == 1 else dataset

    @cached_property
    def _simulator(self) -> Simulator:
        from hpcdsge.methods.perturbation.simulation import Simulator

        return Simulator(self.rules)

    @cached_property
    def _system(self) -> StateSpace:
        from hpcdsge.methods.perturbation.state_space import StateSpace

        return StateSpace.of(self.rules, self.model.negligible_loading)
