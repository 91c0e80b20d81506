"""The flat list of strategies by which every projection method solves a model."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, Generic, NamedTuple

from hpcdsge.errors import warn
from hpcdsge.methods.bounds.box import first_box
from hpcdsge.methods.bounds.linear import linear_economy
from hpcdsge.methods.bounds.search import Found, S, Search
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.unknowns import Form, Unknowns, forms_of, unknowns_of
from hpcdsge.methods.strategies import Strategy, run_strategies
from hpcdsge.model.model import Model
from hpcdsge.simulation.accuracy import POOR_SHARE, assess
from hpcdsge.solution import Solution

_MANY_FUNCTIONS = 50


class Projection(NamedTuple, Generic[S]):
    """What a method does for one choice of the functions to approximate."""

    unknowns: Unknowns
    search: Search[S]  # chooses a box, on a coarse grid
    finish: Callable[[Found[Any]], S]  # solves on that box and the final grid, from any solution
    remedy: str = "a finer grid or a higher degree"  # for large errors
    # Solves on the coarse grid, as a last resort, if the user asked for no other. It warns that it did.
    settle: Callable[[Found[S]], S] | None = None


# Given a solution to start from, the search's first box is that solution's domain.
Method = Callable[[Unknowns, Solution | None], Projection[S]]


def solve_by_plan(method: Method[S], model: Model, options: ProjectionOptions, start: Solution | None) -> S:
    """Try the strategies of `_Plan.strategies` in turn, within `options.max_seconds`.

    Raises StabilityError if there is no linear economy to start from, and otherwise a ConvergenceError that
    lists the attempts.
    """
    linear_economy(model)  # if this fails, its error says more than Newton's would
    if (count := len(model.structure.expectational)) > _MANY_FUNCTIONS:
        warn(
            f"the model has {count} equations with an expectation, and a projection's time grows with the "
            "square of that number; leave out those that affect nothing else, such as the prices of bonds"
        )
    advice = 'You could try the method "global", which needs no bounds or grid, or make the shocks smaller.'
    advice += " More strategies may fit in a larger 'max_seconds'." if options.max_seconds else ""
    strategies = _Plan(method, model, options).strategies(start)
    return run_strategies(strategies, seconds=options.max_seconds, key=_faults, advice=advice)


def _faults(solution: Solution) -> tuple[float, float]:
    outside, error = (
        solution.diagnostics.get(key, 0) for key in ("share_outside_bounds", "euler_error_mean")
    )
    return max(float(outside), POOR_SHARE), float(error)


class _Plan(Generic[S]):
    def __init__(self, method: Method[S], model: Model, options: ProjectionOptions) -> None:
        def projection(form: Form, start: Solution | None = None) -> Projection[S]:
            return method(unknowns_of(model, first_box(model, options.bounds), form, options.controls), start)

        self._projection, self._options = cache(projection), options
        self._forms = forms_of(model, options.controls, options.approximate)
        self._found: dict[Form, Found[S]] = {}  # the latest box that a coarse grid solved
        self._has_free_bounds = any(name not in options.bounds for name in model.states)
        self._has_result = self._is_done = False

    def strategies(self, start: Solution | None) -> Iterator[Strategy[S]]:
        """The list ends early at a result whose warnings no other box would avoid, as of a coarse grid."""
        for form, where, run in self._list(start):
            description = f"the {form} {where}"
            yield description, partial(self._assessed, form, description, run)
            if self._is_done:
                return

    def _list(self, start: Solution | None) -> Iterator[tuple[Form, str, Callable[[], S]]]:
        first, found = self._forms[0], self._found
        if start is not None:
            own = getattr(getattr(start, "unknowns", None), "form", first)
            form = own if own in self._forms else first
            yield form, "from the given start", partial(self._from_start, form, start)
        for form in self._forms:
            yield form, "on a wide box", partial(self._searched, form, Search.from_wide_box)
            if self._has_free_bounds and (form not in found or found[form].widening_failed):
                yield (
                    form,
                    "on a box grown from a narrow one",
                    partial(self._searched, form, Search.from_narrow_box),
                )
            has_failed = form in found and not self._has_result
            if has_failed and (narrowed := self._projection(form).search.narrowed(found[form])):
                yield form, "on a narrowed box", partial(self._projection(form).finish, narrowed)
        if not found:
            yield (
                first,
                "with shocks grown from small ones",
                partial(self._searched, first, Search.from_small_shocks),
            )
        if found and not self._has_result and (settle := self._projection(form := next(iter(found))).settle):
            yield form, "at the lowest level", partial(settle, found[form])

    def _searched(self, form: Form, way: Callable[[Search[S]], Found[S]]) -> S:
        projection = self._projection(form)
        self._found[form] = way(projection.search)
        return projection.finish(self._found[form])

    def _from_start(self, form: Form, start: Solution) -> S:
        _, search, finish, *_ = self._projection(form, start)
        box = search.coordinates.first_box()
        solution = finish(Found(box, start))
        # At other parameters, the economy may go where the start's did not.
        wider = search.wider_box(box, solution)
        return finish(Found(wider, solution)) if wider else solution

    def _assessed(self, form: Form, description: str, run: Callable[[], S]) -> S:
        solution, projection = run(), self._projection(form)
        assess(solution, remedy=projection.remedy)
        solution.diagnostics.update(approximated=", ".join(projection.unknowns.names), strategy=description)
        is_from_start = not self._found
        may_move = self._has_free_bounds and (is_from_start or not self._options.bounds)
        self._has_result, self._is_done = True, not may_move or _faults(solution)[0] <= POOR_SHARE
        return solution
