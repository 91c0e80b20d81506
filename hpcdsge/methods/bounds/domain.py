"""Solve a model on a box, in the states' own coordinates, that holds its ergodic set."""

from hpcdsge.methods.bounds.box import DEVIATIONS, Bounds, Box, first_box
from hpcdsge.methods.bounds.search import Attempt, Found, S, Search
from hpcdsge.methods.strategies import run_strategies
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution


class StateCoordinates:
    """`search.Coordinates` that are the states themselves. The first box has any bounds of `start`."""

    deviations: float = DEVIATIONS

    def __init__(self, model: Model, given: Bounds, start: Solution | None = None) -> None:
        self._model, self.origin = model, model.steady_state_point
        self._bounds = {**((start and start.bounds) or {}), **given}

    def first_box(self, has_margins: bool = True) -> Box:
        return first_box(self._model, self._bounds, has_margins)

    def from_states(self, states: Floats) -> Floats:
        return states


def solve_on_domain(model: Model, given: Bounds, attempt: Attempt[S]) -> Found[S]:
    """Choose the bounds that the user did not give, and solve the model on them.

    `Search` describes the arguments. Raises ConvergenceError if no box can be solved with the shocks at their
    full size.
    """
    search = Search(model, given, attempt, StateCoordinates(model, given))
    strategies = [("a wide box", search.from_wide_box)]
    if search.has_free_bounds:
        strategies.append(("a box grown from a narrow one", search.from_narrow_box))
    return run_strategies([*strategies, ("shocks grown from small ones", search.from_small_shocks)])
