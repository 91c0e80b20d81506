"""The search for a steady state from a guess, or from the steady state of another calibration."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from hpcdsge.errors import SteadyStateError, collecting_warnings, listed, warn
from hpcdsge.model.steady.diagnosis import listing, placed, several_roots, unsolved_in_small_units
from hpcdsge.model.steady.failure import collapse_words, collapsed, is_absorbed, limit_words, search_failure
from hpcdsge.model.steady.iteration import STEPS, Problem, damped_newton, homotopy, trust_region
from hpcdsge.model.steady.limits import limit_at, regular_inverse
from hpcdsge.model.steady.system import Point, StaticSystem, Subsystem, Values
from hpcdsge.model.steady.unit_roots import pin_unit_roots
from hpcdsge.numerics import Floats
from hpcdsge.numerics.continuation import Reached, continuation

_Method = Callable[[Problem], Point]
_METHODS = (damped_newton, trust_region, homotopy)


def solve(system: StaticSystem, values: Values) -> None:
    """Solve f(x, x, x) = 0 for the steady state x, starting from the guesses in `values`.

    Parameters
    ----------
    system : StaticSystem
    values : dict
        The parameters, the shocks' values, and a guess for each variable, which the result replaces.

    Raises
    ------
    SteadyStateError
        If none is found. It lists the equations in conflict, and names what drifts, collapses or runs off.

    Notes
    -----
    1. The blocks of the system are solved in turn. Each gets Newton's method, then a trust region, then a
       homotopy, each in levels and then in logs. If all fail, other starting points are tried.
    2. If some block still has no root, all the equations are solved jointly.
    3. Where unit roots leave the steady state free, it is moved back to the guess in those directions.

    A point is a solution if each residual is below 1e-11 of the size of its equation's terms, and the
    Jacobian there is finite. One that is only a limit, as a variable runs to infinity, is passed over.
    """
    with np.errstate(all="ignore"):
        whole = system.whole
        guess, guesses = whole.at(whole.current(values), values), dict(values)
        if guess.error == 0 and guess.is_smooth:
            return _require_interior(system, values, guesses, guess)
        if failure := _solve_blocks(system.blocks, values):
            reached = dict(values)
            if len(system.blocks) == 1 or not _solve_jointly(system, values, guess.x):
                raise search_failure(*failure, reached, guesses, _can_solve)
        _require_interior(system, values, guesses, pin_unit_roots(system, values, guess.x))


def warn_of_stated(system: StaticSystem, values: Values) -> None:
    """Warn of a stated steady state that passes the check of its residuals, and yet means nothing."""
    with np.errstate(all="ignore"):
        whole = system.whole
        if wrong := unsolved_in_small_units(system, values):
            warn(f"the stated steady state is tiny, and for its size misses these equations{listing(wrong)}")
        elif limit := limit_at(whole, values, whole.at(whole.current(values), values)):
            words = limit_words(whole, limit, values, dict.fromkeys(values, 0.0))
            warn(f"the stated steady state is doubtful: {words}")


def _require_interior(system: StaticSystem, values: Values, guesses: Values, point: Point) -> None:
    """A block may be sound, and yet rest on what is only the rounding error of an earlier one."""
    if limit := limit_at(system.whole, values, point):
        words = limit_words(system.whole, limit, values, guesses)
        if limit.is_false_root:
            raise SteadyStateError(f"no steady state was found: {words}")
        warn(f"the steady state is doubtful: {words}")
    # A zero that the guess asked for is the author's own choice.
    elif not point.is_smooth and (lost := [x for x in system.variables if guesses[x] and not values[x]]):
        causes = [each for each in collapsed(system.blocks, values, guesses) if each.unknowns[0] in lost]
        words = f"no root was found but that with {listed([leaf.name for leaf in lost])} at 0"
        words = collapse_words(causes[0], values, guesses) if causes else words
        warn(f"the steady state is at the edge of the model's domain, since {words}")
    elif any(guesses[x] and not values[x] for x in system.variables):
        for block in filter(is_absorbed, collapsed(system.blocks, values, guesses)):
            if guesses[leaf := block.unknowns[0]] and not values[leaf]:
                words = collapse_words(block, values, guesses)
                return warn(f"no shock can move {leaf.name} from this steady state, since {words}")


def _can_solve(blocks: Sequence[Subsystem], values: Values) -> bool:
    with collecting_warnings():
        return _solve_blocks(blocks, values) is None


def solve_nearby(system: StaticSystem, values: Values, near: Values, near_guess: Floats) -> bool:
    """Like `solve`, but from `near`, the steady state at other parameters, whose guess was `near_guess`.

    It tries Newton's method and then continuation in the parameters. It returns False, and leaves `values`
    as they were, if both fail or if a guess that has changed with the parameters is already a solution.
    """
    with np.errstate(all="ignore"):
        whole, trial = system.whole, dict(values)
        guess = whole.current(values)
        # A guess that depends on the parameters may well be the answer.
        if (guess != near_guess).any() and whole.at(guess, trial).is_solution:
            return False
        start = whole.at(whole.current(near), trial)
        point = start if start.error == 0 else damped_newton(Problem(whole, trial, start), limit=8)
        if not point.is_solution:
            point = _by_continuation(whole, values, near)
        if not point.is_solution or limit_at(whole, trial, point):
            return False
        whole.store(point.x, values)
        if point is not start or (guess != near_guess).any():
            pin_unit_roots(system, values, guess, point)
        return True


def _by_continuation(whole: Subsystem, values: Values, near: Values) -> Point:
    """Follow the steady state as the parameters move in a straight line from their values in `near`."""
    inputs = [leaf for leaf in whole.sides_tape.leaves if leaf.op != "variable"]
    changed = [leaf for leaf in inputs if near[leaf] != values[leaf]]

    def solve_at(share: float, last: Reached[Point]) -> Point | None:
        between = values | {leaf: (1 - share) * near[leaf] + share * values[leaf] for leaf in changed}
        start = whole.at(last.solution.x, between)
        point = damped_newton(Problem(whole, between, start), limit=8)
        return point if point.is_solution else None

    reached = continuation(solve_at, whole.at(whole.current(near), dict(near)), STEPS)
    return whole.at(reached.solution.x, dict(values))


def _solve_blocks(blocks: Sequence[Subsystem], values: Values) -> tuple[Subsystem, Point] | None:
    """Solve the blocks in turn. Return the first that has no solution, and its best point."""
    for block in blocks:
        guess = block.current(values)
        if block.is_linear and _holds_to_rounding(block, values, guess):
            continue
        point = _from_start(block, values, guess, _METHODS)
        if not point.is_solution:
            point = _from_other_starts(block, values, guess, point)
        # In large units, what is left of a zero would later pass for a level.
        if point.is_solution and (is_left := np.abs(point.x) < 1e-9 * np.abs(guess)).any():
            zeroed = block.at(np.where(is_left, 0.0, point.x), values)
            point = zeroed if zeroed.is_solution and zeroed.error <= point.error else point
        block.store(point.x, values)
        if not (point.is_solution or point.error == 0):
            return block, point
    return None


def _holds_to_rounding(block: Subsystem, values: Values, guess: Floats) -> bool:
    """Solve linear equations in which a unit root and rounded constants leave a drift, as Dynare does."""
    start = block.at(guess, values)
    if not 0 < start.error < np.inf or regular_inverse(start.jacobian, start.absolute) is not None:
        return False
    point = damped_newton(Problem(block, values, start))
    if point.is_solution or not (point.error < 1e-4 and (miss := abs(point.left - point.right).max()) < 1e-6):
        return False
    block.store(point.x, values)
    names = listed((placed(block.system.equations[row]) for row in block.rows), 4)
    warn(f"the steady state misses {names} by {miss:.1g}, as if constants were rounded; none is exact")
    return True


def _solve_jointly(system: StaticSystem, values: Values, guess: Floats) -> bool:
    """A block may have no root because an earlier one took the wrong root of several, or stayed at zero."""
    whole = system.whole
    starts = [whole.current(values), guess]
    if not guess.all():
        whole.store(next(_starts(guess)), values)
        if _solve_blocks(system.blocks, values) is None:
            return True
    for x in starts:
        point = _from_start(whole, values, x, _METHODS[:2])
        if point.is_solution:
            whole.store(point.x, values)
            return True
    return False


def _from_start(equations: Subsystem, values: Values, x: Floats, methods: Sequence[_Method]) -> Point:
    """The first solution that one of the methods finds, or else the best point."""
    best = start = equations.at(x, values)
    if start.error in (0, np.inf):
        return start
    for method, in_logs in product(methods, (False, True)):
        point = method(Problem(equations, values, start, in_logs))
        if _has_diverged(start, point) or _is_limit(equations, values, point):
            continue
        if point.is_solution and (point.x < 0)[x > 0].any():
            # A positive guess says which root is meant, if there are several.
            positive = damped_newton(Problem(equations, values, start, in_logs=True))
            return positive if positive.is_solution and not _is_limit(equations, values, positive) else point
        if point.is_solution:
            return point
        best = min(best, point, key=lambda point: point.error)
    return best


def _is_limit(equations: Subsystem, values: Values, point: Point) -> bool:
    limit = limit_at(equations, values, point) if point.is_solution else None
    return limit is not None and limit.is_false_root


def _has_diverged(start: Point, point: Point) -> bool:
    """Far enough out, x = x + 1 holds to rounding, and exp(x) underflows. A large root is not singular."""
    distance = np.abs(point.x) / (1 + np.abs(start.x))
    if ((np.abs(point.x) > 100) & (point.absolute.max(axis=0) < 1e-290) & (point.x != start.x)).any():
        return True
    return bool((distance > 1e4).any()) and regular_inverse(point.jacobian, 1e3 * point.absolute) is None


def _from_other_starts(equations: Subsystem, values: Values, guess: Floats, best: Point) -> Point:
    """Search from starts of our own. As nothing then says which root is meant, look for several."""
    roots: list[Point] = []
    tried, budget = 0, min(30, 1 + 600 // len(guess))
    for x in _starts(guess):
        methods = _METHODS[: 1 if roots or tried > 4 else 2 if tried else 3]
        point = _from_start(equations, values, x, methods)
        tried += point.error < np.inf
        if not point.is_solution:
            best = min(best, point, key=lambda point: point.error)
        elif not any(np.allclose(point.x, root.x, 1e-5, 1e-7) for root in roots):
            roots.append(point)
        if tried >= (min(budget, 6) if roots else budget):
            break
    regular = [root for root in roots if regular_inverse(root.jacobian, root.absolute) is not None]
    likely = [root for root in regular if (root.x > 0).all()] or regular
    if len(likely) > 1:
        warn(several_roots(equations, likely[0].x, likely[1].x))
    return (likely or roots or [best])[0]


def _starts(guess: Floats) -> Iterator[Floats]:
    """Other starting points: likely numbers in place of zeros, then seeded draws ever further away."""
    is_blank = ~np.isfinite(guess) | (guess == 0)
    if is_blank.any():
        yield from (np.where(is_blank, fill, guess) for fill in (0.9, 0.3, 1.1, -0.5))
    centre, random = np.where(is_blank, 0.9, guess), np.random.default_rng(0)
    for count in range(400):
        if count == 2 and not is_blank.all():
            yield from (np.full(len(guess), fill) for fill in (0.9, 0.3))  # the guess may be what misleads
        noise = min(0.2 + 0.05 * count, 2.0) * random.standard_normal(len(guess))
        yield centre + 2 * noise if count % 3 == 2 else centre * np.exp(noise)
