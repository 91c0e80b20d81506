"""Prices and other present values whose sums do not converge, though their equations have a solution.

To first order in x, an equation such as a price's says x = d + E[a x(+1)]. That is a convergent sum only if
the operator L φ = E[a φ(+1)] has a spectral radius below 1 (Hansen and Scheinkman, 2009). Risk raises that
radius. As it passes 1 the solution goes through a pole and returns with the other sign, with no Euler error.
A sum may also run through several equations. Then x and φ are vectors, and a is a matrix.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcdsge.errors import ComputationError, HpcdsgeError, Unread, collecting_warnings, warn, withheld
from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.breaks import has_kink_today
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats
from hpcdsge.numerics.graphs import triangular_blocks
from hpcdsge.solution import Solution
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, Expr, leaves, moves, shifted, substitute, variable, walk

if TYPE_CHECKING:
    from hpcdsge.simulation.transition import Values

_MOVED = 0.2  # a variable that risk moves by less than this share of itself is taken to be far from a pole
_POINTS, _LONGEST_CYCLE, _ROUNDING = 256, 24, 1e-6
_REMEDY = "Make the shocks smaller or less persistent, or the discounting heavier."
_Sample = tuple[Floats, "Values", Floats]


class _Sum(NamedTuple):
    names: list[str]
    equation: Equation  # for a message
    residuals: list[Expr]
    own: list[Expr]  # the Jacobian in today's variables, row by row
    ahead: list[Expr]  # and in tomorrow's

    @property
    def name(self) -> str:
        return self.names[0]

    def matrix(self, slopes: list[Expr], value_of: Callable[[Expr], Any], *shape: int) -> Floats:
        entries = [np.broadcast_to(each, shape) for each in evaluate(slopes, value_of)]
        return np.stack(entries, axis=-1).reshape(*shape, len(self.names), -1)


class _Growth(NamedTuple):
    riskless: float  # the logarithm of a's dominant root in the steady state
    rates: Floats  # log(L φ/φ) at points of the ergodic set
    levels: Floats  # x there


def check_present_values(solution: Solution) -> None:
    """Raise ComputationError for a present value past its pole, and warn of one that seems to be infinite."""
    model, is_local = solution.model, solution.method == "perturbation"
    # A polynomial has no pole, so all that can come of it is a warning, which a search should not pay for.
    if (is_local and isinstance(withheld.get(), Unread)) or not (sums := _sums_of(model.structure)):
        return
    with collecting_warnings():
        risky = solution.evaluate(model.steady_state_point[:, None])[:, 0]
    levels, steady = dict(zip(model.structure.all_variables, risky, strict=True)), model.steady_values
    moved = [it for it in sums if abs(levels[it.name] - steady[it.name]) > _MOVED * size_of(model, it.name)]
    for each, growth in _growths(solution, moved):
        name, words = each.name, _words(each, growth)
        # An estimate of the radius need only confirm what the change of sign says.
        has_flipped = not is_local and (growth.levels * steady[name] < 0).mean() > 0.5
        if has_flipped and growth.rates.mean() > growth.riskless / 2:
            raise ComputationError(
                f"{words}. The solution that was found, {levels[name]:.4g} against a steady state of "
                f"{steady[name]:.4g}, lies past the pole and means nothing. {_REMEDY}"
            )
        if growth.rates.min() > _ROUNDING:
            return warn(f"{words}, so this approximation of it means nothing. {_REMEDY}")


def infinite_value(model: Model, linearised: Callable[[], Solution]) -> str:
    """A sentence on a sum that the first-order solution shows to be infinite, for a solver that failed."""
    with suppress(HpcdsgeError), collecting_warnings():
        for each, growth in _growths(linearised(), sums) if (sums := _sums_of(model.structure)) else ():
            if growth.rates.min() > _ROUNDING:
                return f"{_words(each, growth)}. {_REMEDY}"
    return ""


def _words(each: _Sum, growth: _Growth) -> str:
    digits = max(2, -int(np.log10(abs(rate := growth.rates.mean()) + _ROUNDING) // 1))
    return (
        f"{each.name} has no finite value: {each.equation.name} (line {each.equation.line}) makes it a sum "
        f"whose terms, because of risk, grow by a factor of about {np.exp(rate):.{digits}f} a period"
    )


def _sums_of(structure: Structure) -> list[_Sum]:
    return structure.derived(_sums, lambda: list(_sums(structure)))


def _sums(structure: Structure) -> Iterator[_Sum]:
    """The sums whose slopes are not constant: in one equation, or else in a block without a state."""
    covered = set[str]()
    singles = sorted(_single_sums(structure), key=lambda each: len(leaves(*each[2])))
    for names, equation, residuals in chain(singles, _cycles(structure, covered)):
        if names[0] in covered:  # a discount factor brings its own recursion into every price's equation
            continue
        covered.update(names)
        columns = [
            differentiate(residuals, {variable(name, shift): ONE}) for shift in (0, 1) for name in names
        ]
        own, ahead = (
            [*chain(*zip(*part, strict=True))] for part in (columns[: len(names)], columns[len(names) :])
        )
        if any(map(moves, own + ahead)):
            yield _Sum(names, equation, residuals, own, ahead)


def _cycles(structure: Structure, covered: set[str]) -> Iterator[tuple[list[str], Equation, list[Expr]]]:
    """Blocks in which a variable depends on its own future only through others, as with a lead of two."""
    column = {name: j for j, name in enumerate(structure.endogenous)}
    held = [[column[x.name] for x in each.dated if x.name in column] for each in structure.conditions]
    lagged = {state.leaf.name for state in structure.states}
    for rows, columns in triangular_blocks(held) or ():
        equations = [structure.conditions[i] for i in sorted(rows)]
        names = [structure.endogenous[j] for j in sorted(columns)]
        ahead = [each for each in equations if each.is_expectational]
        is_plain = (covered | lagged).isdisjoint(names) and not any(map(has_kink_today, equations))
        if ahead and is_plain and 1 < len(names) <= _LONGEST_CYCLE:
            yield names, ahead[0], [each.residual for each in equations]


def _single_sums(structure: Structure) -> Iterator[tuple[list[str], Equation, list[Expr]]]:
    """Each x that an equation holds today and tomorrow.

    Tomorrow's discount factors, payoffs and returns are first written out, if other equations define them.
    """
    definitions = {
        defined.at(1): formula
        for each in structure.conditions
        for defined, formula in ((each.left, each.right), (each.right, each.left))
        if defined.op == "variable" and not defined.shift and not each.is_expectational
    }
    for equation in (each for each in structure.expectational if not has_kink_today(each)):
        own = equation.dated
        later = [leaf for leaf in own if leaf in definitions and leaf.at(0) not in own]
        formulas = shifted([definitions[leaf] for leaf in later], 1)
        (residual,) = substitute([equation.residual], dict(zip(later, formulas, strict=True)))
        held = [leaf for leaf in leaves(residual) if leaf.op == "variable"]
        for leaf in (leaf for leaf in held if not leaf.shift and leaf.at(1) in held):
            if leaf.name not in structure.processes:
                # A return divides by today's price. Multiplied out, a does not rest on the price's accuracy.
                is_divisor = any(node.op == "div" and node.args[1] is leaf for node in walk(formulas))
                yield [leaf.name], equation, [residual * leaf if is_divisor else residual]


def _sampled(solution: Solution) -> _Sample | None:
    """Points of the ergodic set, the values there and a period later, and the quadrature's weights."""
    # These load the compiler, which perturbation seldom needs.
    from hpcdsge.simulation.dynamics import dynamics_of
    from hpcdsge.simulation.ergodic import ergodic_states
    from hpcdsge.simulation.quadrature import quadrature_for
    from hpcdsge.simulation.transition import two_periods

    model, count = solution.model, max(_POINTS, 4 * len(solution.model.states))
    if solution.method == "perturbation":  # its paths are costly, and their spread is nearly the linear one
        variances, axes = np.linalg.eigh(dynamics_of(model).state_covariance)
        draws = np.random.default_rng(0).standard_normal((len(axes), count))
        states = model.steady_state_point[:, None] + axes * np.sqrt(variances.clip(0)) @ draws
    else:
        try:
            with collecting_warnings():
                states = ergodic_states(solution, count)
        except ComputationError:
            return None
    rule = quadrature_for("pea", model)
    with np.errstate(all="ignore"):
        values = two_periods(solution, states, rule.innovations, rule.weights)
        return states, values, rule.weights_at(values)


def _growths(solution: Solution, sums: list[_Sum]) -> Iterator[tuple[_Sum, _Growth]]:
    sampled = cache(partial(_sampled, solution))
    for each in sums:
        growth = None
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            growth = _growth(solution.model, each, sampled)
        if growth:
            yield each, growth


def _growth(model: Model, each: _Sum, sampled: Callable[[], _Sample | None]) -> _Growth | None:
    """None unless the sum converges without risk, and a can be trusted.

    For any positive φ the radius lies between the least and the greatest ratio (Collatz and Wielandt). Here
    log φ is linear in the states, and fitted to make the ratio constant, as it is in a lognormal model.
    """
    own, ahead = (each.matrix(slopes, model.steady_value) for slopes in (each.own, each.ahead))
    roots, vectors = np.linalg.eig(-np.linalg.solve(own, ahead))
    root, vector = roots[first := roots.real.argmax()], vectors[:, first].real
    if root.imag or not 0 < root.real < 1 - _ROUNDING or (sample := sampled()) is None:
        return None
    states, values, weights = sample
    shape, riskless = (len(weights), states.shape[1]), float(np.log(root.real))
    weights = weights.reshape(len(weights), -1, 1, 1)
    own, ahead = (each.matrix(slopes, values, *shape) for slopes in (each.own, each.ahead))
    inverse = np.linalg.inv((weights * own).sum(axis=0))
    # As (nodes, points, today's, tomorrow's), in the units in which the steady state's φ is 1.
    factors = -inverse @ ahead * vector / vector[:, None]
    # A solution that misses the equation by as much as x itself has factors that show nothing.
    levels = values[variable(each.name)]
    misses = inverse @ (weights * each.matrix(each.residuals, values, *shape)).sum(axis=0)
    if not np.median(np.abs(misses[:, 0, 0]) / (np.abs(levels) + size_of(model, each.name))) < 0.5:
        return None
    following = [np.broadcast_to(values[state.successor], shape) for state in model.structure.states]
    points = np.concatenate([states.T[None], np.stack(following, axis=2)]) - states.mean(axis=1)
    points = np.insert(points / np.where(spread := states.std(axis=1), spread, np.inf), 0, 1, axis=2)
    rates = _even_rates(weights * factors, points[0], points[1:])
    return _Growth(riskless, rates, levels) if np.isfinite(rates).all() else None


def _even_rates(terms: Floats, today: Floats, tomorrow: Floats) -> Floats:
    """log(L φ/φ) as (points, variables), with the coefficients of log φ that Gauss and Newton's method fits.

    `today` (points, regressors) and `tomorrow` (nodes, points, regressors) hold 1 and the states.
    """
    count = terms.shape[-1]
    coefficients, best, least = np.zeros((today.shape[1], count)), np.full(1, np.nan), np.inf
    while True:
        tilted = terms * np.exp(tomorrow @ coefficients)[:, :, None]
        totals = tilted.sum(axis=(0, 3))
        rates = np.log(totals) - today @ coefficients
        if not 0 < rates.std() < least / 2:
            return rates if rates.std() < least else best
        best, least = rates, rates.std()
        slopes = np.einsum("npij,npr->pirj", tilted / totals[..., None], tomorrow, optimize=True)
        slopes -= np.einsum("pr,ij->pirj", today, np.eye(count))
        design = slopes.reshape(rates.size, -1)
        step = np.linalg.lstsq(design - design.mean(axis=0), rates.mean() - rates.ravel(), 1e-8)[0]
        coefficients = coefficients + step.reshape(coefficients.shape)
