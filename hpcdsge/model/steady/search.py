"""The search for a steady state from a guess, or from the steady state of another calibration."""

from collections.abc import Iterator

import numpy as np

from hpcdsge.model.steady.diagnosis import search_failure
from hpcdsge.model.steady.iteration import Problem, damped_newton, follow, homotopy, newton, trust_region
from hpcdsge.model.steady.system import Point, StaticSystem, Subsystem, Values
from hpcdsge.model.steady.unit_roots import settle_unit_roots
from hpcdsge.numerics import Floats


def solve(system: StaticSystem, values: Values) -> None:
    """Replace the guesses in `values` by a steady state."""
    with np.errstate(all="ignore"):
        whole = system.whole
        guess = whole.at(whole.current(values), values)
        if guess.error == 0 and guess.is_smooth:
            return
        failure = _solve_blocks(system, values)
        if failure:
            # A block may have no root because an earlier one took the wrong root of several.
            partly, (block, point) = whole.current(values), failure
            if len(system.blocks) == 1 or not (
                _search(whole, values, [partly, *_repaired(guess.x)]).is_solution
            ):
                raise search_failure(block, point, guess)
        settle_unit_roots(system, values, guess.x)


def solve_nearby(system: StaticSystem, values: Values, near: Values, near_guess: Floats) -> bool:
    """Like `solve`, from the steady state `near` of other parameters. If it fails, nothing is changed."""
    with np.errstate(all="ignore"):
        whole, trial = system.whole, dict(values)
        guess = whole.current(values)
        # A guess that depends on the parameters may well be the answer.
        if (guess != near_guess).any() and whole.at(guess, trial).is_solution:
            return False
        start = whole.at(whole.current(near), trial)
        point = start if start.error == 0 else newton(Problem(whole, trial, start), start, 8)[0]
        if not point.is_solution:
            point = _continue(whole, values, near)
        if point.is_solution:
            whole.store(point.x, values)
            if point is not start or (guess != near_guess).any():
                settle_unit_roots(system, values, guess, point)
        return point.is_solution


def _continue(whole: Subsystem, values: Values, near: Values) -> Point:
    """Move the parameters from their values in `near` by degrees."""
    inputs = [leaf for leaf in whole.sides_tape.leaves if leaf.op != "variable"]
    changed = [leaf for leaf in inputs if near[leaf] != values[leaf]]

    def advance(point: Point, share: float) -> tuple[Point, bool]:
        between = values | {leaf: (1 - share) * near[leaf] + share * values[leaf] for leaf in changed}
        start = whole.at(point.x, between)
        reached = newton(Problem(whole, between, start), start, 8)[0]
        return reached, reached.is_solution

    return whole.at(follow(advance, whole.at(whole.current(near), dict(near))).x, dict(values))


def _solve_blocks(system: StaticSystem, values: Values) -> tuple[Subsystem, Point] | None:
    """Solve the blocks in turn. Return the first that has no solution, and its best point."""
    for block in system.blocks:
        point = _search(block, values, _starts(block.current(values)))
        if not point.error < 1e-11:
            return block, point
    return None


def _search(equations: Subsystem, values: Values, starts: Iterator[Floats] | list[Floats]) -> Point:
    """The first solution, or else the best point. It is left in `values`."""
    best = None
    for point in _attempts(equations, values, starts):
        if best is None or point.error < best.error or point.is_solution:
            best = point
        if point.is_solution:
            break
    assert best is not None
    equations.store(best.x, values)
    return best


def _attempts(
    equations: Subsystem, values: Values, starts: Iterator[Floats] | list[Floats]
) -> Iterator[Point]:
    usable = 0
    for x in starts:
        start = equations.at(x, values)
        if start.error == 0 or start.error == np.inf:
            yield start
            continue
        usable += 1
        for method in (damped_newton, trust_region, homotopy)[
            : 3 if usable <= 2 else 2 if usable <= 6 else 1
        ]:
            for in_logs in (False, True):
                yield method(Problem(equations, values, start, in_logs))
        if usable * len(x) > 600 or usable == 30:
            return


def _repaired(guess: Floats) -> list[Floats]:
    """The guess, and the guess with likely numbers in place of zeros."""
    is_blank = ~np.isfinite(guess) | (guess == 0)
    fills = (0.0, 0.9, 0.3, 1.1) if is_blank.any() else (0.0,)
    return [np.where(is_blank, fill, guess) for fill in fills]


def _starts(guess: Floats) -> Iterator[Floats]:
    """The guess, then points ever further from it. They are the same every time."""
    repaired = _repaired(guess)
    yield from repaired
    random = np.random.default_rng(0)
    centre = repaired[min(1, len(repaired) - 1)]
    for count in range(400):
        spread = min(0.2 + 0.05 * count, 2.0)
        signs = np.where(random.random(len(guess)) < 0.25 * (count % 4 == 3), -1, 1)
        yield centre * signs * np.exp(spread * random.standard_normal(len(guess)))
