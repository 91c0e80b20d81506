"""Solve a model on a box that holds its ergodic set."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.methods.bounds.attempts import outcome_of
from hpcdsge.methods.bounds.box import DEVIATIONS, Bounds, Box, covering, first_box, hull, overlap
from hpcdsge.methods.bounds.search import CORE_STRETCH, Attempt, Coordinates, Found, S, Search
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

# For each box to fall back on: the `stretch` of `covering`, and the least share of each axis that is kept.
_FALLBACKS = (2.0, 0.4), (1.55, 0.2), (CORE_STRETCH, 0.1)
_MUCH_NARROWER = 0.9


class _StateCoordinates:
    deviations: float = DEVIATIONS

    def __init__(self, model: Model, given: Bounds) -> None:
        self.model, self.given, self.origin = model, given, model.steady_state_point

    def first_box(self, has_margins: bool = True) -> Box:
        return first_box(self.model, self.given, has_margins)

    def from_states(self, states: Floats) -> Floats:
        return states


def solve_on_domain(
    model: Model,
    given: Bounds,
    attempt: Attempt[S],
    coordinates: Coordinates | None = None,
    widenings: Sequence[Callable[[S, Box, Bounds], Box]] = (),
    is_inaccurate: Callable[[Found[S]], bool] = lambda found: False,
) -> Found[S]:
    """Choose the bounds that the user did not give, and solve the model on them.

    Parameters
    ----------
    model : Model
    given : mapping of str to (float, float)
        The user's bounds.
    attempt : callable
        `attempt(model, box, guess)` solves cheaply, and raises ComputationError if it fails. `guess` is a
        solution to start from, or None for the first-order one. `model` may have smaller shocks than the true
        model, and must then stay in this process.
    coordinates : Coordinates, optional
        In which the boxes are drawn. By default, the states themselves.
    widenings : sequence of callable
        Each takes a solution, its box and `given`, and returns a wider box that the method would prefer.
    is_inaccurate : callable
        Whether the solution on a box is too inaccurate to keep.

    Returns
    -------
    Found
        The box, the solution on it, and a sample of its ergodic set.

    Raises
    ------
    ConvergenceError
        If no box can be solved with the shocks at their full size.

    Notes
    -----
    1. Solve on `first_box`. Widen it until it holds the ergodic set, and then as `widenings` ask.
    2. If the first box cannot be solved, start from a narrow one by a homotopy in the shocks' size. Widen it
       as in step 1, and only then add the margins of the endogenous states, as far as they can be solved.
    3. If the first box is solved but cannot be widened, or its solution is inaccurate, do step 2 without the
       margins. Should that fail, the result of step 1 stands.
    """
    search = Search(model, given, attempt, coordinates or _StateCoordinates(model, given))
    preferred, plain = search.coordinates.first_box(), search.coordinates.first_box(has_margins=False)

    def widened(found: Found[S]) -> Found[S]:
        found = search.cover_ergodic_set(found)
        for widening in widenings if found.sample is not None else ():
            if not found.widening_failed:
                found = search.widen(found, widening(found.solution, found.box, given))
        return found

    def from_narrow_box(margins: Box) -> Found[S]:
        """Cover the ergodic set first, and then add as much of `margins` as can be solved."""
        found = search.homotopy_in_shock_size()
        found = widened(search.widen(found, hull(found.box, plain)))
        wider = found if found.widening_failed else search.widen(found, hull(found.box, margins))
        return found if wider is not found and is_inaccurate(wider) else wider

    if isinstance(first := outcome_of(search.solved, model, preferred, None), ComputationError):
        return from_narrow_box(preferred)
    found = widened(first)
    if preferred == plain or not (found.widening_failed or is_inaccurate(found)):
        return found
    other = outcome_of(from_narrow_box, plain)
    return other if isinstance(other, Found) else found


def boxes_to_try(
    model: Model, given: Bounds, found: Found[S], coordinates: Coordinates | None = None
) -> Iterator[Box]:
    """Yield the box that was found, and then ever narrower boxes to fall back on.

    A fine grid has points nearer to the corners than a coarse one, and there may be no equilibrium there. The
    margins of the endogenous states are given up first.
    """
    yield (last := found.box)
    if found.sample is None:
        return
    sample = coordinates.from_states(found.sample) if coordinates else found.sample
    middles = [float(np.clip(a.share(np.median(row)), 0, 1)) for a, row in zip(last, sample, strict=True)]
    for stretch, kept in _FALLBACKS:
        least = tuple(
            axis if name in given else axis.between(middle * (1 - kept), middle * (1 - kept) + kept)
            for name, axis, middle in zip(model.states, found.box, middles, strict=True)
        )
        box = overlap(last, covering(model, least, given, sample, stretch))
        if any(a.share(b.high) - a.share(b.low) < _MUCH_NARROWER for a, b in zip(last, box, strict=True)):
            yield (last := box)
