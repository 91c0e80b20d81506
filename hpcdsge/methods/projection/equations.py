"""The residuals of the unknown functions at any points, and their exact derivatives.

Three kernels do the work: today's period, tomorrow's integrands at each node of the shocks, and the
conditions given the integrals. Between the first two, the caller's basis gives tomorrow's values:

    following = equations.following(states, values)
    later = ...  # the functions at `following` and the exogenous states of each node
    residuals = equations.residuals(states, values, exogenous, later, weights)

Pass points in runs of about RUN / nodes, which stay in the processor's cache.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hpcdsge.kernels.kernel import Kernel
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, leaves, shifted, symbol

RUN = 16_000


class Linearisation(NamedTuple):
    """Derivatives of (conditions, points) of residuals, in the values of the functions."""

    on_today: Floats  # (conditions, functions, points), with tomorrow's values held fixed
    on_tomorrow: Floats  # (conditions, functions, nodes, points), weights included
    moves: Floats  # (endogenous states, functions, points): of tomorrow's states, in today's values

    def own(self, slopes: Sequence[Floats]) -> Floats:
        """`on_today` with tomorrow's values moving along their (functions, nodes, points) of slopes.

        There is one such array for each endogenous state, in its level.
        """
        own = self.on_today.copy()
        for slope, move in zip(slopes, self.moves, strict=True):
            own += np.einsum("ijqp,jqp->ip", self.on_tomorrow, slope)[:, None] * move
        return own


class Equations:
    """Residuals are in units of about a relative error, and NaN where the model is not defined.

    Arrays are `states` (states, points), `values` (functions, points), tomorrow's `exogenous` states
    (exogenous states, nodes, points), tomorrow's values `later` (functions, nodes, points), and the nodes'
    `weights`.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, model = unknowns, unknowns.model
        system, items = unknowns.system, unknowns.expectations.items
        self._split = model.structure.endogenous_state_count
        integrands = tuple(item.integrand for item in items)
        successors = [state.successor for state in model.structure.states]
        known = [leaf for leaf in leaves(*integrands) if leaf.is_dated and leaf.shift <= 0]
        carried = [*successors[: self._split], *(leaf for leaf in known if leaf not in successors)]
        self._carried = len(carried)

        symbols = unknowns.expectations.symbols | dict(zip(_sizes(unknowns), unknowns.scales, strict=True))
        symbols |= {mean: item.steady_value for mean, item in zip(unknowns.integrals, items, strict=True)}
        exogenous = successors[self._split :]
        self._today, self._tomorrow, self._conditions = (
            [kernel.bind(model, symbols) for kernel in kernels]
            for kernels in (
                _kernels(unknowns, 0, system.states, (), carried),
                _kernels(unknowns, 1, exogenous, carried, integrands),
                _kernels(unknowns, 0, system.states, unknowns.integrals, unknowns.conditions),
            )
        )
        self._scales = self._scales_at_rest()

    def following(self, states: Floats, values: Floats) -> Floats:
        """Tomorrow's (endogenous states, points)."""
        return self._today[False](self._period(states, values))[: self._split]

    def residuals(
        self, states: Floats, values: Floats, exogenous: Floats, later: Floats, weights: Floats
    ) -> Floats:
        """The (conditions, points)."""
        period = self._period(states, values)
        outcomes = self._outcomes(False, self._today[False](period), exogenous, later)
        with np.errstate(all="ignore"):
            return self._conditions[False](np.concatenate([period, weights @ outcomes])) * self._scales

    def linearised(
        self, states: Floats, values: Floats, exogenous: Floats, later: Floats, weights: Floats
    ) -> Linearisation:
        count, points = values.shape
        period = self._period(states, values)
        today = self._today[True](period).reshape(1 + count, self._carried, points)
        outcomes = self._outcomes(True, today[0], exogenous, later)
        outcomes = outcomes.reshape(1 + count + self._carried, -1, *later.shape[1:])
        with np.errstate(all="ignore"):
            conditions = self._conditions[True](np.concatenate([period, weights @ outcomes[0]]))
            conditions = conditions.reshape(-1, count, points) * self._scales
            direct, on_means = conditions[1 : 1 + count], conditions[1 + count :]
            on_carried = np.einsum("eip,cep->icp", on_means, weights @ outcomes[1 + count :])
            on_today = direct.swapaxes(0, 1) + np.einsum("icp,jcp->ijp", on_carried, today[1:])
            on_tomorrow = np.einsum("eip,jeqp->ijqp", on_means, outcomes[1 : 1 + count], order="C")
            on_tomorrow *= weights[:, None]
        return Linearisation(on_today, on_tomorrow, today[1:, : self._split].swapaxes(0, 1))

    def _period(self, states: Floats, values: Floats) -> Floats:
        return np.concatenate([states, self.unknowns.levels(values)])

    def _outcomes(self, has_slopes: bool, carried: Floats, exogenous: Floats, later: Floats) -> Floats:
        kernel, first = self._tomorrow[has_slopes], len(exogenous)
        inputs = np.empty((kernel.inputs, *later.shape[1:]))
        inputs[:first] = exogenous
        self.unknowns.levels(later, inputs[first : first + len(later)])
        inputs[first + len(later) :] = carried[:, None]
        return kernel(inputs.reshape(len(inputs), -1)).reshape(-1, *later.shape[1:])

    def _scales_at_rest(self) -> Floats:
        """One over each condition's largest response to a function, or to an integral of its own size."""
        unknowns = self.unknowns
        means = np.array([item.steady_value for item in unknowns.expectations.items])
        inputs = np.concatenate([unknowns.model.steady_state_point, unknowns.steady_values, means])
        slopes = np.abs(self._conditions[True](inputs[:, None]).reshape(-1, unknowns.count)[1:])
        slopes[unknowns.count :] *= np.abs(means)[:, None]
        largest = np.fmax.reduce(slopes)
        return 1 / np.where(largest > 0, largest, 1)[:, None]


equations_of = lru_cache(maxsize=8)(Equations)


def _sizes(unknowns: Unknowns) -> list[Expr]:
    return [symbol(f"size {i}") for i in range(unknowns.count)]


def _kernels(
    unknowns: Unknowns, date: int, states: Sequence[Expr], others: Sequence[Expr], outputs: Sequence[Expr]
) -> list[Kernel]:
    """Today's (0) or tomorrow's (1) `outputs`, from `states`, the functions' levels and `others`.

    The second kernel adds their slopes in each function's value, and then in each of `others`.
    """
    today = unknowns.system
    system = today.structure.derived((today, "tomorrow"), today.tomorrow) if date else today
    supplied = shifted(unknowns.supplied, date)

    def define(has_slopes: bool) -> tuple[list[Expr], list[Expr]]:
        (guard,), resolved = shifted([today.guard()], date), system.resolve(outputs)
        rows = [output + guard for output in resolved]
        if has_slopes:
            for leaf, size, is_log in zip(supplied, _sizes(unknowns), unknowns.is_log, strict=True):
                rows += [slope * (leaf if is_log else size) for slope in system.derivatives(resolved, leaf)]
            rows += [slope for leaf in others for slope in system.derivatives(resolved, leaf)]
        return [*states, *supplied, *others], rows

    key = date, unknowns.is_log, tuple(others), tuple(outputs)
    return [system.kernel((key, has_slopes), partial(define, has_slopes)) for has_slopes in (False, True)]
