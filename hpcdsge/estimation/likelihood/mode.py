"""The search for the mode of the posterior, or of the likelihood."""

from collections.abc import Callable

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError, warn
from hpcdsge.estimation.likelihood.causes import CAUSES
from hpcdsge.estimation.likelihood.curvature import DROP, difference_steps
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.evaluations import Evaluations, Saved
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend

Function = Callable[[Floats], Floats]  # of (points, coordinates); it is -inf where it has no value

_CANDIDATES = 50  # for each start
_GAIN = 1e-6  # below which a search has converged, and two modes are equally high
_RESTARTS, _ITERATIONS = 30, 1000


def find_mode(posterior: Posterior, backend: Backend, saved: Saved) -> tuple[Floats, Floats]:
    """The highest mode found, and the height that each search reached.

    The searches start at the given values, at the priors' means, and at the best of many draws from the
    priors. Each is quasi-Newton (BFGS), in coordinates that have no bounds.
    """
    starts, is_given = _starts(posterior, backend)
    state = saved.get("searches") or {"points": starts[:0], "heights": np.empty(0)}
    for point, height in backend.map(
        _search, [(posterior, start) for start in starts[len(state["heights"]) :]]
    ):
        state = {
            "points": np.vstack([state["points"], point]),
            "heights": np.append(state["heights"], height),
        }
        progress.report("searching for the mode", len(state["heights"]))
        saved.put("searches", state)
    heights = state["heights"]
    # A prior with a pole makes a spike that is as high as its truncation allows, and holds no probability.
    is_spike = np.array([posterior.problem.parameters.is_at_pole(point) for point in state["points"]])
    ranked = heights if is_spike.all() else np.where(is_spike, -np.inf, heights)
    best = int(np.argmax(ranked >= ranked.max() - 100 * _GAIN))
    if is_given and (gap := heights[best] - heights[0]) > 0.01:
        warn(
            f"the search from the starting values ends at a lower mode, by {gap:.3g} in logs, than one from "
            "elsewhere; the higher one is reported"
        )
    return state["points"][best], heights


def _starts(posterior: Posterior, backend: Backend) -> tuple[Floats, bool]:
    """With whether the first is the given one."""
    parameters, options = posterior.problem.parameters, posterior.problem.options
    random, evaluations = np.random.default_rng([options.seed, 0]), Evaluations(posterior, backend)
    means = np.clip(
        [prior.mean for prior in parameters.priors] or parameters.start, parameters.lower, parameters.upper
    )
    chosen = [parameters.start, *[means] * (not np.allclose(means, parameters.start))]
    drawn = parameters.from_unit_cube(random.random((_CANDIDATES * options.starts, len(means))))
    if not parameters.priors:  # bounds may be far wider than anything plausible
        drawn = parameters.start + (drawn - parameters.start) * random.random((len(drawn), 1)) ** 3
    points = np.vstack([*chosen, drawn])
    heights = evaluations(points)
    order = np.r_[np.arange(len(chosen)), len(chosen) + np.argsort(-heights[len(chosen) :], kind="stable")]
    if not (is_possible := heights[order] > -np.inf).any():
        raise ComputationError(
            f"the density is zero at the starting values, and at {len(drawn)} other points within the bounds "
            f"(most often: {CAUSES[evaluations.counts.argmax()]}). At the start: "
            f"{posterior.cause(parameters.start)}"
        )
    if not is_possible[0]:
        warn(
            "the search starts elsewhere, as the density is zero at the start: "
            f"{posterior.cause(parameters.start)}"
        )
    return points[order[is_possible][: options.starts]], bool(is_possible[0])


def _search(posterior: Posterior, start: Floats) -> tuple[Floats, float]:
    parameters, evaluations = posterior.problem.parameters, Evaluations(posterior)

    def height(z: Floats) -> Floats:
        return evaluations(parameters.bounded(z))

    z = parameters.unbounded(start)
    if (value := height(z[None])[0]) == -np.inf:  # rounding has taken it over an edge
        return start, evaluations(start[None])[0]
    for _ in range(_RESTARTS):
        before = value
        z, value = _bfgs(height, z, value)
        # Near a bound these coordinates flatten every slope, so step back to see whether there is one.
        axes = np.eye(len(z))[np.abs(z) > 4]
        trials = np.vstack([z, *(z * (1 - share * axes) for share in (0.25, 0.5, 0.75, 0.9, 0.97))])
        best = (heights := height(trials)).argmax()
        z, value = trials[best], heights[best]
        if value - before < _GAIN:
            break
    return parameters.bounded(z), value


def _bfgs(height: Function, z: Floats, value: float) -> tuple[Floats, float]:
    """Climb until a step promises no gain. A point with no value only shortens the step."""
    reach = np.maximum(np.abs(z) / 2, 1)
    units = difference_steps(height, z, value, reach / 100) / np.sqrt(DROP)

    def slopes(z: Floats, value: float) -> Floats:
        return np.nan_to_num((height(z + 1e-5 * np.diag(units)) - value) / 1e-5, neginf=0)

    inverse, gradient = np.eye(len(z)), slopes(z, value)
    for _ in range(_ITERATIONS):
        direction = inverse @ gradient
        if (promised := direction @ gradient) < _GAIN / 100:
            break
        longest = 1 / np.abs(direction * units / reach).max()
        length = min(1.0, longest)
        while (reached := height(z[None] + length * direction * units)[0]) < value + 1e-4 * length * promised:
            if (length := length / 4) * promised < _GAIN / 1000:
                return z, value
        while reached > value + 0.9 * length * promised and 3 * length < longest:  # it has hardly curved yet
            if not (further := height(z[None] + 3 * length * direction * units)[0]) > reached:
                break
            length, reached = 3 * length, further
        step = length * direction
        z, value, earlier = z + step * units, reached, gradient
        gradient = slopes(z, value)
        if (curvature := step @ (change := earlier - gradient)) > 1e-12 * np.abs(step * change).sum():
            turn = np.eye(len(z)) - np.outer(step, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
    return z, value
