"""Which methods suit a model, from its number of states and its constraints, and roughly what they cost."""

from collections.abc import Callable
from typing import NamedTuple

from hpcdsge import methods
from hpcdsge.errors import HpcdsgeError, collecting_warnings
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.dynamics import nonstationary_states
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.expression import leaves


class Profile(NamedTuple):
    is_global: bool
    # Time against the number of states, fitted to the built-in models at the default options.
    seconds: Callable[[int], float]
    remark: str


_PROFILES = {
    "perturbation": Profile(False, lambda n: (n / 80) ** 3, "accurate near the steady state"),
    "eigen": Profile(False, lambda n: (n / 500) ** 3, "linear rules within the nonlinear equations"),
    "lq": Profile(False, lambda n: (n / 500) ** 3, "a planner's linear rules"),
    "vfi": Profile(
        True, lambda n: 0.3 * 15.0 ** min(n - 2, 9), "a planner's problem, with its value function"
    ),
    "fem": Profile(
        True, lambda n: 0.08 * 20.0 ** min(n - 2, 9), "follows kinks, and can be refined anywhere"
    ),
    "chebyshev": Profile(True, lambda n: 0.05 * 12.0 ** min(n - 2, 9), "the most accurate for smooth models"),
    "smolyak": Profile(True, lambda n: 0.1 + (n / 16) ** 4, "for many states"),
    "pea": Profile(True, lambda n: 0.05 + (n / 9) ** 3, "fitted to a simulation, to three or four digits"),
}
_COSTS = {1: "under a second", 15: "seconds", 120: "about a minute", 3600: "minutes"}
_KINK_FACTOR = 4  # a constraint's cost for each of up to three shocks: a kink needs more quadrature nodes
_MAX_SECONDS, _MAX_SECONDS_WITH_CONSTRAINTS = 15, 86_400  # for a method to be recommended


class Assessment(NamedTuple):
    method: str
    seconds: float | None  # None if the method does not apply
    remark: str

    @property
    def cost(self) -> str:
        if self.seconds is None:
            return "-"
        return next((words for most, words in _COSTS.items() if self.seconds < most), "hours")


def assess_methods(model: Model) -> list[Assessment]:
    """For each method, whether it applies at its default options, and its rough time on one core."""
    return [_assess(model, method) for method in methods.METHODS if method in _PROFILES]


def _assess(model: Model, method: str) -> Assessment:
    profile = _PROFILES[method]
    try:
        with collecting_warnings():
            methods.checked_options(model, method, {}, LocalBackend())
    except HpcdsgeError as error:
        return Assessment(method, None, f"not as it stands: {' '.join(str(error).split())}")
    if profile.is_global and (unit_roots := nonstationary_states(model)):
        return Assessment(method, None, f"not as it stands: '{unit_roots[0]}' has a unit root")
    seconds, is_constrained = profile.seconds(len(model.states)), bool(constraints_of(model))
    if not profile.is_global:
        return Assessment(method, seconds, "ignores the constraints" if is_constrained else profile.remark)
    # The fitted times assume one expectational equation for every two states.
    seconds *= max(2 * len(model.structure.expectational) / max(len(model.states), 2), 1) ** 2
    seconds *= _KINK_FACTOR ** min(len(model.shocks.names), 3) if is_constrained else 1
    return Assessment(method, seconds, profile.remark)


def recommendation(model: Model, assessments: list[Assessment]) -> tuple[str, str]:
    """Recommend a method.

    A linear model without constraints gets first-order perturbation. Otherwise the choice is the first of
    these that applies and is quick enough: a tensor grid (fem for up to two states with constraints,
    chebyshev for up to three without), smolyak, pea. Perturbation is the last resort.

    Parameters
    ----------
    model : Model
    assessments : list of Assessment
        From `assess_methods`.

    Returns
    -------
    method : str
        The words to follow `--method` on the command line.
    reason : str
    """
    count, is_constrained = len(model.states), bool(constraints_of(model))
    states = f"{count} state{'s' * (count != 1)}"
    if not is_constrained and _is_linear(model):
        return "perturbation --option order=1", "The model is linear, so the first order is exact."
    max_seconds = _MAX_SECONDS_WITH_CONSTRAINTS if is_constrained else _MAX_SECONDS
    usable = {it.method for it in assessments if it.seconds is not None and it.seconds < max_seconds}
    tensor = ["fem"] * (count <= 2) if is_constrained else ["chebyshev"] * (count <= 3)
    if method := next((method for method in (*tensor, "smolyak", "pea") if method in usable), None):
        if is_constrained:
            return method, f"A constraint needs a global method, and with {states} this one suits best."
        return method, f"With {states}, a global solution is within reach. If it fails, use perturbation."
    if unit_roots := nonstationary_states(model):
        reason = f"'{unit_roots[0]}' has a unit root; a global method needs the model in stationary ratios."
    else:
        reason = (
            f"With {states} and {len(model.structure.expectational)} expectations, no global method is quick."
        )
    return "perturbation", reason + " The constraints will be ignored." * is_constrained


def _is_linear(model: Model) -> bool:
    derivatives = (
        derivative
        for equation in model.structure.equations
        for leaf, derivative in gradient(equation.residual).items()
        if leaf.is_dated
    )
    return not any(leaf.is_dated for leaf in leaves(*derivatives))
