"""Where, and in which equation, a solution leaves the model's domain."""

import numpy as np

from hpcdsge.errors import listed
from hpcdsge.kernels.period import static_equations
from hpcdsge.kernels.steady_values import pole_guard
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution
from hpcdsge.methods.strategies import HopelessError
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.simulation.accuracy import POOR_SHARE
from hpcdsge.simulation.residuals import evenly_among
from hpcdsge.simulation.transition import Values
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import walk


def require_values(solution: ErgodicSolution, states: Floats) -> None:
    """Refuse variables outside the core that so often have no value that no simulation would last."""
    shares = zip(solution.model.variables, np.isnan(solution.evaluate(states)).mean(axis=1), strict=False)
    if missing := [f"{name} (at {share:.0%})" for name, share in shares if share > POOR_SHARE]:
        raise HopelessError(
            f"the model's core is solved, but on part of its ergodic set {listed(missing)} has no value, as "
            "the logarithm of a negative number has none. Nothing depends on that, so rewrite it or drop it"
        )


def undefined_at(solution: ErgodicSolution, states: Floats) -> str:
    """Words for a message, on one of (states, points) at which the static equations have no solution.

    They name the equation that is most often undefined at first-order values there, if any is.
    """
    form, timing = solution.form, timing_of(solution.form.model.structure)
    states = evenly_among(states[:, np.isfinite(states).all(axis=0)], 2000)
    lost = states[:, ~np.isfinite(solution.levels(states)).all(axis=0)]
    if not lost.size:
        return ""
    variables = form.variables.levels((form.policy @ form.deviations(lost)).T).T
    values = Values(
        form.model, dict(zip([*timing.states, *timing.current], [*lost, *variables], strict=True))
    )
    shares = {}
    for equation in static_equations(form.model.structure):
        guarded = equation.residual + pole_guard(walk([equation.residual]), equation.dated)
        shares[equation] = np.mean(~np.isfinite(evaluate([guarded], values)[0]))
    worst = max(shares, key=shares.__getitem__, default=None)
    what = "the static equations have no solution"
    if worst is not None and shares[worst] > 0.2:
        what = f"{worst.name} (line {worst.line}) has no value"
    return f": {what} at points such as {form.describe(lost[:, 0])}"
