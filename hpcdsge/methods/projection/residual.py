"""The residual function R(s; θ) of the Euler equations, at any states, with its exact derivatives.

It does not depend on the basis, which the caller evaluates in between:

    next_states = residual.next_states(states, values)
    next_values = ...  # the functions at `next_states` and at each quadrature node's exogenous states
    residuals = residual.evaluate(states, values, exogenous, next_values, rule)

Three kernels do the work. One solves today's period, one solves tomorrow's at each quadrature node and
gives the integrands, and one gives the residuals from the integrals.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hpcdsge.kernels.kernel import Kernel
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats
from hpcdsge.simulation.quadrature import Quadrature
from hpcdsge.symbolic.expression import Expr, leads, leaves, shifted, symbol

CHUNK = 16_000  # points times quadrature nodes: about as many as stay in the processor's cache


class Linearisation(NamedTuple):
    """The derivatives of (conditions, points) of residuals in the values of the functions."""

    on_today: Floats  # (conditions, functions, points), with tomorrow's values held fixed
    on_tomorrow: Floats  # (conditions, functions, nodes, points), times the quadrature's weights
    next_states: Floats  # (endogenous states, functions, points): of tomorrow's states, in today's values

    def total_on_today(self, gradients: Sequence[Floats]) -> Floats:
        """`on_today`, plus the effect of today's values on tomorrow's through the endogenous states.

        `gradients` has an array (functions, nodes, points) for each endogenous state: the derivatives of
        tomorrow's values in that state's level.
        """
        total = self.on_today.copy()
        for gradient, next_state in zip(gradients, self.next_states, strict=True):
            total += np.einsum("ijqp,jqp->ip", self.on_tomorrow, gradient)[:, None] * next_state
        return total


class Residual:
    """The residual function of a set of `Unknowns`. `residual_of` makes one and keeps it.

    `gaps` are those of the quadrature rule. They are evaluated together with the integrands, and follow them.
    """

    def __init__(self, unknowns: Unknowns, gaps: tuple[Expr, ...] = ()) -> None:
        self.unknowns, model = unknowns, unknowns.model
        system, items = unknowns.system, unknowns.expectations.items
        self._split = model.structure.endogenous_state_count
        integrands = (*(item.integrand for item in items), *gaps)
        successors = [state.successor for state in model.structure.states]
        known = [leaf for leaf in leaves(*integrands) if leaf.is_dated and leaf.shift <= 0]
        # What the integrands need from today: tomorrow's endogenous states first, then today's variables.
        carried = [*successors[: self._split], *(leaf for leaf in known if leaf not in successors)]
        self._carried = len(carried)

        symbols = unknowns.expectations.symbols | _scale_symbols(unknowns)
        symbols |= {leaf: item.steady_value for leaf, item in zip(unknowns.integrals, items, strict=True)}
        drawn = [leaf for leaf in leads(*gaps) if leaf.op == "shock" and leaf not in successors]
        self._drawn = [model.shocks.names.index(leaf.name) for leaf in drawn]
        exogenous = [*successors[self._split :], *drawn]
        # Each is a pair of kernels: [False] gives values, and [True] adds derivatives.
        self._today, self._tomorrow, self._conditions = (
            [kernel.bind(model, symbols) for kernel in kernels]
            for kernels in (
                _kernels(unknowns, 0, system.states, (), carried),
                _kernels(unknowns, 1, exogenous, carried, integrands),
                _kernels(unknowns, 0, system.states, unknowns.integrals, unknowns.conditions),
            )
        )
        self._scales = self._residual_scales()

    def next_states(self, states: Floats, values: Floats) -> Floats:
        """Tomorrow's (endogenous states, points), from today's states and the static equations."""
        return self._today[False](self._period(states, values))[: self._split]

    def evaluate(
        self, states: Floats, values: Floats, exogenous: Floats, next_values: Floats, rule: Quadrature
    ) -> Floats:
        """Compute the residuals R = κ log(A / B), or κ (A − B) where a side may change sign.

        A(y, e) = B(y) is an equation with an expectation, in today's variables y and the expectations
        e = Σₙ ωₙ h(y, y′ₙ), where y′ₙ are tomorrow's variables at node n of the quadrature. See
        `Unknowns.conditions`. The constant κ makes R roughly a relative error.

        Parameters
        ----------
        states : ndarray (states, points)
        values : ndarray (functions, points)
            The approximated functions at `states`.
        exogenous : ndarray (exogenous states, nodes, points)
            Tomorrow's exogenous states, at each node of the quadrature.
        next_values : ndarray (functions, nodes, points)
            The approximated functions at tomorrow's states.
        rule : Quadrature
            Gives the weights ω.

        Returns
        -------
        ndarray (conditions, points)
            NaN where the model is not defined, today or at any node tomorrow.
        """
        period = self._period(states, values)
        integrands = self._integrands(False, self._today[False](period), exogenous, next_values, rule)
        with np.errstate(all="ignore"):
            count = len(integrands) - len(rule.gaps)
            if rule.gaps:
                expectations = (integrands[:count] * rule.lines.weights(integrands[count:])).sum(axis=1)
            else:
                expectations = rule.weights @ integrands
            return self._conditions[False](np.concatenate([period, expectations])) * self._scales

    def linearised(
        self, states: Floats, values: Floats, exogenous: Floats, next_values: Floats, rule: Quadrature
    ) -> Linearisation:
        """The derivatives of `evaluate`, which takes the same arguments."""
        count, points = values.shape
        period = self._period(states, values)
        today = self._today[True](period).reshape(1 + count, self._carried, points)
        integrands = self._integrands(True, today[0], exogenous, next_values, rule)
        integrands = integrands.reshape(1 + count + self._carried, -1, *next_values.shape[1:])
        with np.errstate(all="ignore"):
            weights = rule.weights
            if rule.gaps:  # as a jump moves, so does probability from one side of it to the other
                integrands, gaps = np.split(integrands, [-len(rule.gaps)], axis=1)
                own, on_gaps = rule.lines.linearised(gaps[0], integrands[0])
                integrands, weights = integrands * own, np.ones(len(weights))
                integrands[1:] += np.einsum("egqp,jgqp->jeqp", on_gaps, np.nan_to_num(gaps[1:]))
            conditions = self._conditions[True](np.concatenate([period, weights @ integrands[0]]))
            conditions = conditions.reshape(-1, count, points) * self._scales
            direct, on_integrals = conditions[1 : 1 + count], conditions[1 + count :]
            on_carried = np.einsum("eip,cep->icp", on_integrals, weights @ integrands[1 + count :])
            on_today = direct.swapaxes(0, 1) + np.einsum("icp,jcp->ijp", on_carried, today[1:])
            on_tomorrow = np.einsum("eip,jeqp->ijqp", on_integrals, integrands[1 : 1 + count], order="C")
            on_tomorrow *= weights[:, None]
        return Linearisation(on_today, on_tomorrow, today[1:, : self._split].swapaxes(0, 1))

    def _period(self, states: Floats, values: Floats) -> Floats:
        """The inputs of the period system: the states, then the functions' levels."""
        return np.concatenate([states, self.unknowns.levels(values)])

    def _integrands(
        self, has_derivatives: bool, carried: Floats, exogenous: Floats, next_values: Floats, rule: Quadrature
    ) -> Floats:
        """The (integrands, nodes, points) under the expectations, followed by any derivatives."""
        kernel, first = self._tomorrow[has_derivatives], len(exogenous) + len(self._drawn)
        inputs = np.empty((kernel.inputs, *next_values.shape[1:]))
        inputs[: len(exogenous)] = exogenous
        if self._drawn:
            shocks = rule.innovations + self.unknowns.model.shocks.mean
            inputs[len(exogenous) : first] = shocks.T[self._drawn, :, None]
        self.unknowns.levels(next_values, inputs[first : first + len(next_values)])
        inputs[first + len(next_values) :] = carried[:, None]
        return kernel(inputs.reshape(len(inputs), -1)).reshape(-1, *next_values.shape[1:])

    def _residual_scales(self) -> Floats:
        """κ: one over each condition's largest steady-state derivative in a value or a log expectation."""
        unknowns = self.unknowns
        integrals = np.array([item.steady_value for item in unknowns.expectations.items])
        inputs = np.concatenate([unknowns.model.steady_state_point, unknowns.steady_values, integrals])
        responses = np.abs(self._conditions[True](inputs[:, None]).reshape(-1, unknowns.count)[1:])
        responses[unknowns.count :] *= np.abs(integrals)[:, None]
        largest = np.fmax.reduce(responses)
        return 1 / np.where(largest > 0, largest, 1)[:, None]


residual_of = lru_cache(maxsize=8)(Residual)


def _scale_symbols(unknowns: Unknowns) -> dict[Expr, float]:
    return {symbol(f"size {i}"): scale for i, scale in enumerate(unknowns.scales)}


def _kernels(
    unknowns: Unknowns, date: int, states: Sequence[Expr], others: Sequence[Expr], outputs: Sequence[Expr]
) -> list[Kernel]:
    """Two kernels for today's (0) or tomorrow's (1) `outputs`, from `states`, the levels and `others`.

    The second also gives their derivatives in each function's value, and then in each of `others`.
    """
    today = unknowns.system
    system = today.structure.derived((today, "tomorrow"), today.tomorrow) if date else today
    supplied = shifted(unknowns.supplied, date)

    def define(has_derivatives: bool) -> tuple[list[Expr], list[Expr]]:
        (guard,), resolved = shifted([today.guard()], date), system.resolve(outputs)
        rows = [output + guard for output in resolved]
        if has_derivatives:
            for leaf, scale, is_log in zip(supplied, _scale_symbols(unknowns), unknowns.is_log, strict=True):
                rows += [each * (leaf if is_log else scale) for each in system.derivatives(resolved, leaf)]
            rows += [each for leaf in others for each in system.derivatives(resolved, leaf)]
        return [*states, *supplied, *others], rows

    key = date, unknowns.is_log, tuple(others), tuple(outputs)
    return [system.kernel((key, flag), partial(define, flag)) for flag in (False, True)]
