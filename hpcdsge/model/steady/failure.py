"""Why a search found no steady state: the equations in conflict, and what drifts, collapses or runs off."""

from collections.abc import Callable, Sequence

import numpy as np

from hpcdsge.errors import SteadyStateError, listed
from hpcdsge.model.steady.diagnosis import listing, placed
from hpcdsge.model.steady.drift import drift_in
from hpcdsge.model.steady.iteration import Problem, damped_newton
from hpcdsge.model.steady.limits import Limit, limit_at
from hpcdsge.model.steady.system import TOLERANCE, Point, Subsystem, Values
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, Expr, substitute, walk

_TRIED = 3  # of the collapsed variables, and of the worst equations


def search_failure(
    block: Subsystem,
    best: Point,
    values: Values,
    guesses: Values,
    can_solve: Callable[[Sequence[Subsystem], Values], bool],
) -> SteadyStateError:
    """The error for a block whose best point is no solution. `values` solve the blocks before it."""
    start, earlier = block.at(block.current(guesses), values), _needed_by(block)
    causes = _collapse(block, earlier, values, guesses, can_solve) or _runaway(block, values, guesses, start)
    # The best point shows which of several equations conflict. If it only ran off, its residuals mislead.
    is_telling = len(block.rows) > 1 and not causes and 2 * best.error < start.error
    shown = best if is_telling or start.error == np.inf else start
    order = np.argsort(-shown.errors, kind="stable").tolist()
    worst = [i for i in order if shown.errors[i] >= min(max(TOLERANCE, 1e-3 * shown.error), shown.error)]
    block.store(shown.x, values)
    causes = (causes or _drifts(block, worst, values)) + _undefined(block, values, guesses, start)
    if not causes and not (np.abs(shown.jacobian) > 1e-12 * shown.sensitivity[:, None]).any():
        causes = ["They cancel out in the steady state: a unit root with a drift must be detrended."]

    equations = [block.system.equations[block.rows[i]] for i in worst]
    held = {leaf.at(0) for equation in equations for leaf in equation.dated}
    given = [
        f"{leaf.name} = {values[leaf] + 0.0:.6g}" + (f" from {_names(other)}" if len(other.rows) == 1 else "")
        for other in earlier
        for leaf in other.unknowns
        if leaf in held
    ]
    message = "no steady state was found; these equations could not be made to hold together"
    message += " (residuals at the guess)" * (shown is start)
    message += listing(
        [(equation, shown.left[i] - shown.right[i]) for equation, i in zip(equations, worst, strict=True)],
        [_miss(equation, shown, i) for equation, i in zip(equations, worst, strict=True)],
    )
    message += f"\nThey were solved for {listed([leaf.name for leaf in block.unknowns])}"
    message += f", given {listed(given, 6)}." if given else "."
    return SteadyStateError("\n".join([message, *causes]))


def limit_words(equations: Subsystem, limit: Limit, values: Values, guesses: Values) -> str:
    """A sentence on equations that hold only in a limit, or at a pole."""
    system, unknowns = equations.system, [equations.unknowns[j] for j in limit.columns]
    own = [system.equations[equations.rows[i]] for i in limit.rows]
    names = listed(map(placed, own), 4)
    far = [
        f"{leaf.name} runs to {'minus ' * (values[leaf] < 0)}infinity (it reached {values[leaf]:.3g})"
        for leaf in unknowns
        if limit.is_false_root and abs(values[leaf]) > 5 * (1 + abs(guesses[leaf]))
    ]
    if far:
        is_logged = any(node.op == "exp" for node in walk(each.residual for each in own))
        advice = "; a level that is zero has no logarithm" * (is_logged and "minus" in "".join(far))
        return f"{names} can hold only as {listed(far, 4)}{advice}"
    levels = listed([f"{leaf.name} = {values[leaf]:.3g}" for leaf in unknowns], 6)
    return (
        f"at {levels}, {names} is within rounding of a pole or of the edge of its domain, so its derivatives "
        "mean nothing; look for a root or logarithm of zero, or a division by zero"
    )


def collapse_words(block: Subsystem, values: Values, guesses: Values) -> str:
    """A sentence on a block that puts its variable at zero, or on the other side of zero from its guess."""
    (leaf,), (row,) = block.unknowns, block.rows
    words = f"{_names(block)} puts {leaf.name} at {values[leaf] + 0.0:.6g}"
    words += f", against a guess of {guesses[leaf]:.6g}" if guesses[leaf] else ""
    if drift := drift_in(block.system, row, values | {leaf: guesses[leaf]}):
        is_trend = "grows" in drift or is_absorbed(block)
        remedy = "a trend must be detrended" if is_trend else "a process in levels needs a constant"
        words += f": from any other level {drift}, and {remedy}"
    return words


def collapsed(blocks: Sequence[Subsystem], values: Values, guesses: Values) -> list[Subsystem]:
    """The single equations that take their variable to zero or through it, those with a guess first."""

    def has_collapsed(leaf: Expr) -> bool:
        return values[leaf] * np.sign(guesses[leaf]) <= 1e-9 * abs(guesses[leaf]) and bool(
            guesses[leaf] or not values[leaf]
        )

    found = [block for block in blocks if len(block.rows) == 1 and has_collapsed(block.unknowns[0])]
    return sorted(found, key=lambda block: not guesses[block.unknowns[0]])


def is_absorbed(block: Subsystem) -> bool:
    """Whether a single law of motion keeps its variable at zero whatever else moves, as m = m(-1)*g does."""
    equation = block.system.equations[block.rows[0]]
    own = {leaf: ZERO for leaf in equation.dated if leaf.at(0) is block.unknowns[0]}
    return 1 < len(own) < len(equation.dated) and substitute([equation.residual], own) == [ZERO]


def _collapse(
    block: Subsystem,
    earlier: list[Subsystem],
    values: Values,
    guesses: Values,
    can_solve: Callable[[Sequence[Subsystem], Values], bool],
) -> list[str]:
    """A collapse is the cause if the later equations can be solved once it is undone."""
    for other in collapsed(earlier, values, guesses)[:_TRIED]:
        (leaf,), later = other.unknowns, [*earlier[earlier.index(other) + 1 :], block]
        level = guesses[leaf] or 1.0
        if not guesses[leaf] and not _is_factor(block.system.whole, leaf, guesses):
            continue
        restarted = {unknown: guesses[unknown] for each in later for unknown in each.unknowns}
        if can_solve(later, values | restarted | {leaf: level}):
            words = collapse_words(other, values, guesses)
            return [f"The cause is that {words}. With {leaf.name} = {level:.6g} they can be solved."]
    return []


def _is_factor(whole: Subsystem, leaf: Expr, guesses: Values) -> bool:
    """Whether its zero wipes out terms, as that of a level does and that of a logarithm does not."""
    generic = guesses | {each: guesses[each] or 0.9 for each in whole.unknowns}
    at_zero, elsewhere = (whole.at(whole.current(generic | {leaf: x}), dict(generic)) for x in (0.0, 0.7))
    return bool(((at_zero.absolute == 0) & (elsewhere.absolute > 0)).any())


def _runaway(block: Subsystem, values: Values, guesses: Values, start: Point) -> list[str]:
    """The search passes over limits, so find one again."""
    everything = np.arange(len(block.rows))
    for in_logs in (False, True) if start.error < np.inf else ():
        point = damped_newton(Problem(block, values, start, in_logs), limit=200)
        block.store(point.x, values)
        limit = limit_at(block, values, point) if point.is_solution else None
        # In exp(x) = 0 the residual vanishes, but never beside its own term.
        has_vanished = (np.abs(point.left - point.right) <= TOLERANCE * start.size).all()
        if has_vanished and (point.left * point.right == 0).any() and (np.abs(point.x) > 5).any():
            limit = Limit(everything, everything, True)
        if limit:
            return [f"The cause is that {limit_words(block, limit, values, guesses)}."]
    return []


def _drifts(block: Subsystem, worst: list[int], values: Values) -> list[str]:
    system = block.system
    return [
        f"{system.equations[row].name} holds if {drift}, whatever its level. If that is meant, the model "
        "must be detrended; if not, its parameters are inconsistent."
        for row in (block.rows[i] for i in worst[:_TRIED])
        if (drift := drift_in(system, row, values))
    ]


def _undefined(block: Subsystem, values: Values, guesses: Values, start: Point) -> list[str]:
    undefined = [
        block.system.equations[block.rows[i]] for i in np.flatnonzero(start.errors == np.inf).tolist()
    ]
    if not undefined:
        return []
    held = {leaf.at(0) for equation in undefined for leaf in equation.dated}
    words = f"At the guess, these are NaN or infinite: {listed([each.name for each in undefined])}."
    if zeros := [leaf.name for leaf in block.system.variables if leaf in held and guesses[leaf] == 0]:
        words += f" The guess is left at zero for {listed(zeros)}; give better ones in initval."
    return [words]


def _needed_by(block: Subsystem) -> list[Subsystem]:
    """The earlier blocks whose variables it uses, directly or not, in solving order."""
    blocks, needed, found = block.system.blocks, set(block.sides_tape.leaves), []
    for other in reversed(blocks[: blocks.index(block)]):
        if needed.intersection(other.unknowns):
            needed.update(other.sides_tape.leaves)
            found.append(other)
    return found[::-1]


def _names(block: Subsystem) -> str:
    return placed(block.system.equations[block.rows[0]])


def _miss(equation: Equation, point: Point, i: int) -> float:
    """A residual as a share of its equation's larger side or, if it has only one side, of its terms."""
    if ZERO in (equation.left, equation.right):
        return float(point.errors[i])
    return float(abs(point.left[i] - point.right[i]) / max(abs(point.left[i]), abs(point.right[i])))
