"""Solving on a box that holds the solved economy."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.methods.bounds.attempts import outcome_of
from hpcdsge.methods.bounds.box import DEVIATIONS, Bounds, Box, covering, first_box, hull, overlap
from hpcdsge.methods.bounds.search import CORE_STRETCH, Attempt, Chart, Found, S, Search
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

# Each box to fall back on holds the ergodic set's tails so stretched, and at least this share of each axis.
_FALLBACKS = (2.0, 0.4), (1.55, 0.2), (CORE_STRETCH, 0.1)
_MUCH_NARROWER = 0.9


class _StatesChart:
    deviations: float = DEVIATIONS

    def __init__(self, model: Model, given: Bounds) -> None:
        self.model, self.given, self.origin = model, given, model.steady_state_point

    def first_box(self, has_margins: bool = True) -> Box:
        return first_box(self.model, self.given, has_margins)

    def coordinates(self, states: Floats) -> Floats:
        return states


def solve_on_domain(
    model: Model,
    given: Bounds,
    attempt: Attempt[S],
    chart: Chart | None = None,
    needs: Sequence[Callable[[S, Box, Bounds], Box]] = (),
    is_poor: Callable[[Found[S]], bool] = lambda found: False,
) -> Found[S]:
    """Choose the bounds that are not `given`, and solve on them.

    `attempt(model, box, nearby)` solves cheaply, starting from a nearby solution or, given None, from
    perturbation, and raises ComputationError if it fails. Its model may have smaller shocks: it serves in
    this process only. Each of `needs` gives a wider box that the method would like. Where a box cannot be
    widened as wished, or its solution `is_poor`, the margins of stocks are given up.
    """
    search = Search(model, given, attempt, chart or _StatesChart(model, given))
    wished, plain = search.chart.first_box(), search.chart.first_box(has_margins=False)

    def widened(found: Found[S]) -> Found[S]:
        found = search.holding_economy(found)
        for need in needs if found.sample is not None else ():
            if not found.is_hemmed_in:
                found = search.toward(found, need(found.solution, found.box, given))
        return found

    def from_within(margins: Box) -> Found[S]:
        """The economy's own range comes before the margins of stocks."""
        found = search.from_mild_risk()
        found = widened(search.toward(found, hull(found.box, plain)))
        wider = found if found.is_hemmed_in else search.toward(found, hull(found.box, margins))
        return found if wider is not found and is_poor(wider) else wider

    if isinstance(first := outcome_of(search.solved, model, wished, None), ComputationError):
        return from_within(wished)
    found = widened(first)
    if wished == plain or not (found.is_hemmed_in or is_poor(found)):
        return found
    other = outcome_of(from_within, plain)
    return other if isinstance(other, Found) else found


def boxes_to_try(model: Model, given: Bounds, found: Found[S], chart: Chart | None = None) -> Iterator[Box]:
    """The box that was found, and then ever narrower ones, of which the margins of stocks go first.

    A fine grid comes nearer than a coarse one to corners where there may be no equilibrium.
    """
    yield (last := found.box)
    if found.sample is None:
        return
    sample = chart.coordinates(found.sample) if chart else found.sample
    middles = [float(np.clip(a.share(np.median(row)), 0, 1)) for a, row in zip(last, sample, strict=True)]
    for stretch, kept in _FALLBACKS:
        least = tuple(
            axis if name in given else axis.between(middle * (1 - kept), middle * (1 - kept) + kept)
            for name, axis, middle in zip(model.states, found.box, middles, strict=True)
        )
        box = overlap(last, covering(model, least, given, sample, stretch))
        if any(a.share(b.high) - a.share(b.low) < _MUCH_NARROWER for a, b in zip(last, box, strict=True)):
            yield (last := box)
