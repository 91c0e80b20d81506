"""Random-walk Metropolis–Hastings chains.

The chains advance in segments, each a task with random numbers of its own. So the draws depend neither on the
workers, nor on where a job was stopped. Only a thinned sample and running sums are held.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError
from hpcdsge.estimation.likelihood.causes import CAUSES
from hpcdsge.estimation.likelihood.curvature import Peak
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.draws import Draws, harmonic_mean
from hpcdsge.estimation.likelihood.evaluations import Evaluations, Saved
from hpcdsge.numerics import Floats, Ints
from hpcdsge.parallel.interface import Backend

_SEGMENT, _SLOW_SEGMENT = 250, 25  # steps
_ACCEPTANCE, _NOISY_ACCEPTANCE = 0.25, 0.15  # the best rates, without and with noise in the likelihood


def metropolis(peak: Peak, posterior: Posterior, backend: Backend, saved: Saved) -> Draws:
    """Chains that start around the peak. With no `scale`, the steps are tuned during the burn-in."""
    parameters, options = posterior.problem.parameters, posterior.problem.options
    count, length = len(peak.point), options.draw_count
    burn_in = int(options.burn_in * length)
    thinning = -(-(length - burn_in) // options.keep)
    covariance = {
        "hessian": peak.proposal,
        "prior_variance": lambda: (
            np.diag(
                [
                    p.std if p.std < np.inf else s
                    for p, s in zip(parameters.priors, parameters.spreads, strict=True)
                ]
            )
            ** 2
        ),
        "identity_matrix": lambda: np.eye(count),
    }[options.jumping_covariance]()
    scale = options.scale or 2.38 / np.sqrt(count)
    scales = np.where(np.isnan(parameters.jumps), scale, parameters.jumps)[:, None]
    is_tuned = options.scale is None or (options.jumping_covariance == "hessian" and not peak.is_regular)

    shape = options.chains, -(-(length - burn_in) // thinning)
    state: dict[str, Any] = saved.get("chains") or {
        **_starts(Evaluations(posterior, backend), peak.point, 2 * scales * np.linalg.cholesky(covariance)),
        "done": 0,
        "stretch": 1.0,  # of the steps, as tuned
        "scatter": np.zeros((count, count)),  # of the burn-in's draws around the peak, as is `drift`
        "drift": np.zeros(count),
        "kept": np.zeros((*shape, count)),
        "kept_heights": np.zeros(shape),
        "sums": np.zeros((2, count)),  # of the later draws' deviations from the peak, and of their squares
        "accepted": np.zeros(options.chains),
        "counts": np.zeros(len(CAUSES), np.int64),
    }
    segment, target = (_SEGMENT, _ACCEPTANCE) if options.is_linear else (_SLOW_SEGMENT, _NOISY_ACCEPTANCE)
    edges = (
        edge
        for part in (range(0, burn_in, segment), range(burn_in, length, segment), [length])
        for edge in part
    )
    for start, stop in ((start, stop) for start, stop in pairwise(edges) if start >= state["done"]):
        # The first covariance counts as so many draws. A random walk needs about 3 × count for each new one.
        seen, weight = options.chains * min(start, burn_in) * is_tuned, 10 * count**2
        learnt = state["scatter"] - np.outer(state["drift"], state["drift"]) / max(seen, 1)
        factor = (
            state["stretch"] * scales * np.linalg.cholesky((weight * covariance + learnt) / (weight + seen))
        )
        tasks = [
            (posterior, point, height, factor, (options.seed, 3, chain, start), stop - start)
            for chain, (point, height) in enumerate(zip(state["points"], state["heights"], strict=True))
        ]
        points, heights, accepted, counts = map(np.array, zip(*backend.map(_advance, tasks), strict=True))
        deviations = (points - peak.point).reshape(-1, count)
        state |= {"points": points[:, -1], "heights": heights[:, -1], "done": stop}
        state["counts"] += counts.sum(axis=0)
        if start >= burn_in:
            skipped = (burn_in - start) % thinning
            place = slice(-((burn_in - start) // thinning), -((burn_in - stop) // thinning))
            state["kept"][:, place], state["kept_heights"][:, place] = (
                points[:, skipped::thinning],
                heights[:, skipped::thinning],
            )
            state["sums"] += deviations.sum(axis=0), np.square(deviations).sum(axis=0)
            state["accepted"] += accepted
        elif is_tuned:
            state["scatter"] += deviations.T @ deviations
            state["drift"] += deviations.sum(axis=0)
            state["stretch"] *= np.exp(
                3 * (accepted.mean() / (stop - start) - target) / np.sqrt(1 + start / segment)
            )
        progress.report("Metropolis–Hastings" + ", burn-in" * (start < burn_in), stop)
        saved.put("chains", state)

    kept, heights = state["kept"], state["kept_heights"]
    mean, square = state["sums"] / (options.chains * (length - burn_in))
    return Draws(
        kept,
        heights,
        peak.point + mean,
        np.sqrt((square - mean**2).clip(0)),
        state["accepted"] / (length - burn_in),
        harmonic_mean(kept.reshape(-1, count), heights.ravel()),
        np.array(list(map(harmonic_mean, kept, heights))),
        state["counts"],
    )


def _starts(evaluations: Evaluations, centre: Floats, factor: Floats) -> dict[str, Floats]:
    """Scattered points of positive density. A chain's draws close in on the centre until one is."""
    options = evaluations.posterior.problem.options
    points, heights = np.tile(centre, (options.chains, 1)), np.full(options.chains, -np.inf)
    for attempt, spread in enumerate([*0.9 ** np.arange(100), 0]):
        draws = np.random.default_rng([options.seed, 2, attempt]).standard_normal(points.shape)
        is_lacking = heights == -np.inf
        points[is_lacking] = (centre + spread * draws @ factor.T)[is_lacking]
        heights[is_lacking] = evaluations(points[is_lacking])
        if heights.min() > -np.inf:
            return {"points": points, "heights": heights}
    raise ComputationError(
        f"the chains cannot start, as the density is zero: {evaluations.posterior.cause(centre)}"
    )


def _advance(
    posterior: Posterior, point: Floats, height: float, factor: Floats, seed: tuple[int, ...], length: int
) -> tuple[Floats, Floats, int, Ints]:
    """A segment's draws and their heights, how many were accepted, and the proposals by cause."""
    random = np.random.default_rng(seed)
    steps = np.einsum(
        "ij,kj->ki", factor, random.standard_normal((length, len(point)))
    )  # BLAS may vary by worker
    points, heights, counts, accepted = (
        np.empty(steps.shape),
        np.empty(length),
        np.zeros(len(CAUSES), np.int64),
        0,
    )
    for i, slack in enumerate(random.standard_exponential(length).tolist()):
        (prior,), (likelihood,), (cause,) = posterior.parts((proposal := point + steps[i])[None])
        counts[cause] += 1
        if prior + likelihood > height - slack:
            point, height, accepted = proposal, prior + likelihood, accepted + 1
        points[i], heights[i] = point, height
    return points, heights, accepted, counts
