"""Prices and other present values whose sums do not converge, though their equations have a solution.

To first order in x, an equation such as a price's says x = d + E[a x(+1)]. That is a convergent sum only if
the operator L φ = E[a φ(+1)] has a spectral radius below 1 (Hansen and Scheinkman, 2009). Risk raises that
radius. As it passes 1 the solution goes through a pole and returns with the other sign, with no Euler error.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.errors import ComputationError, collecting_warnings, warn
from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, Expr, leaves, moves, shifted, substitute, variable

if TYPE_CHECKING:
    from hpcdsge.simulation.transition import Values

_MOVED = 0.2  # a variable that risk moves by less than this share of itself is taken to be far from a pole
_POINTS = 256
_Sample = tuple[Floats, "Values", Floats]


def check_present_values(solution: Solution) -> None:
    """Raise ComputationError for a present value past its pole, and warn of one that seems to be infinite."""
    model = solution.model
    if not (sums := model.structure.derived(_sums, lambda: list(_sums(model.structure)))):
        return
    with collecting_warnings():
        risky = solution.evaluate(model.steady_state_point[:, None])[:, 0]
    sampled = cache(partial(_sampled, solution))
    for name, equation, slopes in sums:
        level, steady = risky[model.structure.all_variables.index(name)], model.steady_values[name]
        if not abs(level - steady) > _MOVED * size_of(model, name):
            continue
        own, ahead = evaluate(slopes, model.steady_value)
        if own and 0 < (discount := -ahead / own) < 1 - 1e-6:
            rates, levels = _growth_rates(solution, name, slopes, discount, sampled)
            if not len(rates):
                continue
            words = (
                f"{name} has no finite value: {equation.name} (line {equation.line}) makes it a sum whose "
                f"terms, because of risk, grow by a factor of about {np.exp(rates.mean()):.3g} a period"
            )
            remedy = "Make the shocks smaller or less persistent, or the discounting heavier."
            # An estimate of the radius need only confirm what the change of sign says.
            if (levels * steady < 0).mean() > 0.5 and rates.mean() > np.log(discount) / 2:
                raise ComputationError(
                    f"{words}. The solution that was found, {level:.4g} against a steady state of "
                    f"{steady:.4g}, lies past the pole and means nothing. {remedy}"
                )
            if rates.min() > 0:
                return warn(f"{words}, so this approximation of it means nothing. {remedy}")


def _sums(structure: Structure) -> Iterator[tuple[str, Equation, list[Expr]]]:
    """Each x that an equation holds today and tomorrow, with the slopes in those, unless they are constant.

    Tomorrow's discount factors, payoffs and returns are first written out, if other equations define them.
    """
    definitions = {
        defined.at(1): formula
        for each in structure.conditions
        for defined, formula in ((each.left, each.right), (each.right, each.left))
        if defined.op == "variable" and not defined.shift and not each.is_expectational
    }
    for equation in (each for each in structure.expectational if not each.is_kinked):
        own = equation.dated
        later = [leaf for leaf in own if leaf in definitions and leaf.at(0) not in own]
        formulas = shifted([definitions[leaf] for leaf in later], 1)
        (residual,) = substitute([equation.residual], dict(zip(later, formulas, strict=True)))
        held = [leaf for leaf in leaves(residual) if leaf.op == "variable"]
        for leaf in (leaf for leaf in held if not leaf.shift and leaf.at(1) in held):
            slopes = [differentiate([residual], {dated: ONE})[0] for dated in (leaf, leaf.at(1))]
            if leaf.name not in structure.processes and any(map(moves, slopes)):
                yield leaf.name, equation, slopes


def _sampled(solution: Solution) -> _Sample | None:
    """Points of the ergodic set, the values there and a period later, and the quadrature's weights."""
    # These load the compiler, which perturbation seldom needs.
    from hpcdsge.simulation.ergodic import ergodic_states
    from hpcdsge.simulation.quadrature import quadrature_for
    from hpcdsge.simulation.transition import two_periods

    try:
        with collecting_warnings():
            states = ergodic_states(solution, max(_POINTS, 4 * len(solution.model.states)))
    except ComputationError:
        return None
    rule = quadrature_for("pea", solution.model)
    with np.errstate(all="ignore"):
        values = two_periods(solution, states, rule.innovations, rule.weights)
        return states, values, rule.weights_at(values)


def _growth_rates(
    solution: Solution, name: str, slopes: list[Expr], discount: float, sampled: Callable[[], _Sample | None]
) -> tuple[Floats, Floats]:
    """log(L φ/φ) and the variable itself at points of the ergodic set; at none if a cannot be trusted.

    For any positive φ the radius lies between the least and the greatest ratio (Collatz and Wielandt). Here
    log φ is linear in the states, and fitted to make the ratio constant, as it is in a lognormal model.
    """
    from hpcdsge.simulation.transition import expected

    model, none = solution.model, (np.empty(0), np.empty(0))
    if (sample := sampled()) is None:
        return none
    states, values, weights = sample
    shape = len(weights), states.shape[1]
    with np.errstate(all="ignore"):
        own, ahead = evaluate(slopes, values)
        factors = np.broadcast_to(-ahead / expected(own, weights), shape)
        # Factors of another magnitude than the steady state's come from a poor solution, and show nothing.
        if not abs(expected(np.log(factors / discount), weights).mean()) < 1:
            return none
    following = [np.broadcast_to(values[state.successor], shape) for state in model.structure.states]
    changes = np.reshape(following, (len(states), *shape)) - states[:, None]
    changes /= np.where(spread := states.std(axis=1), spread, np.inf)[:, None, None]
    drifts = [expected(change, weights) for change in changes]
    fitted = np.linalg.lstsq(np.transpose([np.ones(shape[1]), *drifts]), -np.log(expected(factors, weights)))[
        0
    ]
    with np.errstate(all="ignore"):
        rates = np.log(expected(factors * np.exp(np.tensordot(fitted[1:], changes, 1)), weights))
    return (rates, values[variable(name)]) if np.isfinite(rates).all() else none
