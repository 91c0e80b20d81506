"""Which methods suit a model, from its number of states and its constraints, and roughly what they cost."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcdsge import methods
from hpcdsge.errors import HpcdsgeError, collecting_warnings
from hpcdsge.methods import automatic
from hpcdsge.methods.projection import ergodic
from hpcdsge.methods.projection.ergodic.effort import expansion_size, taylor_order
from hpcdsge.methods.projection.ergodic.form import Form
from hpcdsge.methods.projection.ergodic.restructuring import core_of
from hpcdsge.methods.projection.ergodic.taylor import gaussian_deviations, taylor_rules
from hpcdsge.model.breaks import breaks_of
from hpcdsge.model.constraints import constraints_of, has_kinks
from hpcdsge.model.linearisation import is_linear
from hpcdsge.model.model import Model
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.dynamics import nonstationary_states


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
_KINK_FACTOR = 4  # a constraint's cost for each of up to three shocks: a kink needs more quadrature nodes
_QUICK_EXPANSION = 5e5  # coefficients of a perturbation that is quick enough to compute for a forecast
# The log10 size of a Taylor polynomial's last terms at which "ergodic" needs one fit, and its whole budget.
_LAST_TERMS = (-5.5, -1.8)


class Assessment(NamedTuple):
    method: str
    seconds: float | None  # None if the method does not apply
    remark: str

    @property
    def cost(self) -> str:
        if self.seconds is None:
            return "-"
        if self.seconds < 1:
            return "under a second"
        if self.seconds < 60:
            return f"about {float(f'{self.seconds:.1g}'):g} s"
        return "minutes" if self.seconds < 3600 else "hours"


def assess_methods(model: Model) -> list[Assessment]:
    """For each method, whether it applies at its default options, and its rough time on one core."""
    found = {name: _assess(model, name) for name in methods.METHODS if name in (*_PROFILES, "ergodic")}
    if refusal := _refusal(model, "global"):
        return [refusal, *found.values()]
    chosen = _choice(model)
    return [Assessment("global", found[chosen].seconds, f"picks {chosen}"), *found.values()]


def _choice(model: Model) -> str:
    options = automatic.Options.parse(model.defaults.get("methods", {}).get("global", {}), "global")
    return automatic.candidates(model, options)[0]


def _refusal(model: Model, method: str) -> Assessment | None:
    try:
        with collecting_warnings():
            methods.checked_options(model, method, {}, LocalBackend())
    except HpcdsgeError as error:
        return Assessment(method, None, f"not as it stands: {' '.join(str(error).split())}")
    return None


def _assess(model: Model, method: str) -> Assessment:
    if refusal := _refusal(model, method):
        return refusal
    if method == "ergodic":
        return Assessment(method, _ergodic_seconds(model), "for many states, on the ergodic set")
    profile = _PROFILES[method]
    if profile.is_global and (unit_roots := nonstationary_states(model)):
        return Assessment(method, None, f"not as it stands: '{unit_roots[0]}' has a unit root")
    seconds, is_constrained = profile.seconds(len(model.states)), bool(constraints_of(model))
    if not profile.is_global:
        smooth = "ignores the jumps and kinks" if breaks_of(model.structure) else profile.remark
        return Assessment(method, seconds, "ignores the constraints" if is_constrained else smooth)
    # The fitted times assume one expectational equation for every two states.
    seconds *= max(2 * len(model.structure.expectational) / max(len(model.states), 2), 1) ** 2
    seconds *= _KINK_FACTOR ** min(len(model.shocks.names), 3) if is_constrained else 1
    return Assessment(method, seconds, profile.remark)


def _ergodic_seconds(model: Model) -> float:
    """Between one fit and the whole budget, by how much the Taylor polynomial leaves to be fitted."""
    core = core_of(model)
    order, fit = taylor_order(core), ergodic.effort_of(model).fit(0, 2 * len(model.shocks.names))
    least = 0.7 + fit
    most = max(ergodic.LONG_SECONDS, least)
    if not core.structure.expectational:
        return least
    if has_kinks(core.structure):  # with few states, the error soon calls for the shorter budget
        return most if len(core.states) > 3 else float(np.sqrt(ergodic.SHORT_SECONDS * most))
    if is_linear(core):  # nothing is left to fit
        return least
    if expansion_size(core, order) > _QUICK_EXPANSION:
        return most
    try:
        with collecting_warnings():
            controls, (rule, *_) = taylor_rules(Form(core), order)
    except HpcdsgeError:
        return most
    degrees = np.zeros(rule.monomials.size, int)
    for term, parent in enumerate(rule.monomials.parent[1:], 1):
        degrees[term] = degrees[parent] + 1
    points = gaussian_deviations(controls.form, 128, np.random.default_rng(0))
    last = rule._replace(taylor=rule.taylor * (degrees == order)).polynomial(points)
    size = np.log10(np.abs(controls.residuals @ last).max() + 1e-16)
    return float(np.exp(np.interp(size, _LAST_TERMS, np.log([least, most]))))


def recommendation(model: Model, assessments: list[Assessment]) -> tuple[str, str]:
    """Recommend a method.

    A linear model without constraints gets first-order perturbation, and any other gets "global". If that
    cannot take the model, perturbation is the last resort.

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
    if not is_constrained and is_linear(model):
        return "perturbation --option order=1", "The model is linear, so the first order is exact."
    if any(it.method == "global" and it.seconds is not None for it in assessments):
        kind = " and a constraint" * is_constrained
        return "global", f'With {states}{kind}, "global" picks {_choice(model)}, and checks its accuracy.'
    reason = '"global" cannot take the model, for the reason above.'
    return "perturbation", reason + " The constraints will be ignored." * is_constrained
