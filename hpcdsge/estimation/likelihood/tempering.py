"""Sequential Monte Carlo with tempering (Herbst and Schorfheide, 2014).

Particles are drawn from the prior, and pass through the densities p(θ) p(data | θ)^φ as φ rises from 0 to 1.
Each stage corrects their weights, selects them by resampling, and mutates them by Metropolis–Hastings. φ
rises as fast as the weights allow (Cai and others, 2021). The driver draws all random numbers, and the
workers only evaluate likelihoods, so the result does not depend on how many they are.
"""

from typing import Any

import numpy as np
from scipy import optimize, special

from hpcdsge import progress
from hpcdsge.errors import ComputationError, warn
from hpcdsge.estimation.likelihood.causes import CAUSES
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.draws import Draws
from hpcdsge.estimation.likelihood.evaluations import Evaluations, Saved
from hpcdsge.estimation.likelihood.resampling import effective_size, resampled
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend

_KEPT = 0.6  # the effective share of the particles after a correction
_MEMORY = 0.3  # a mutation ends once the particles' correlation with their origins is below this
_ACCEPTANCE, _DEGREES = 0.25, 8


def tempering(posterior: Posterior, backend: Backend, saved: Saved) -> Draws:
    """Each chain is a population of its own, so that they can be compared."""
    chains = range(posterior.problem.options.chains)
    runs = [_population(Evaluations(posterior, backend), chain, saved) for chain in chains]
    points, priors, likelihoods, acceptance, densities, counts, memory = (
        np.array([run[name] for run in runs])
        for name in ("points", "priors", "likelihoods", "acceptance", "density", "counts", "memory")
    )
    if np.ptp(densities) > 1:
        warn(
            f"the chains' log marginal densities differ by {np.ptp(densities):.2g}; raise `mutations` or "
            "`draws`"
        )
    elif len(runs) == 1 and memory.max() > 0.9:  # as is also so between two modes, where it does no harm
        warn(
            "in some stage the particles hardly moved, so the marginal density may be far off; check it "
            "with a second chain"
        )
    density = special.logsumexp(densities) - np.log(len(runs))
    mean, std = points.mean(axis=(0, 1)), points.std(axis=(0, 1))
    return Draws(points, priors + likelihoods, mean, std, acceptance, density, densities, counts.sum(axis=0))


def _population(evaluations: Evaluations, chain: int, saved: Saved) -> dict[str, Any]:
    options = evaluations.posterior.problem.options
    state = saved.get(f"population {chain}") or _from_the_prior(evaluations, chain)
    evaluations.counts = state["counts"]
    while state["power"] < 1:
        random = np.random.default_rng([options.seed, 5, chain, int(state["stage"])])
        rise = _rise(state["likelihoods"], 1 - state["power"])
        logs = rise * state["likelihoods"]
        chosen = resampled(np.exp(logs - logs.max()), random)
        state |= {name: state[name][chosen] for name in ("points", "priors", "likelihoods")}
        state["density"] += special.logsumexp(logs) - np.log(len(logs))
        state["power"] = 1.0 if rise == 1 - state["power"] else state["power"] + rise
        state["stage"] += 1
        _mutate(evaluations, state, random)
        progress.report(f"sequential Monte Carlo, chain {chain + 1}", int(state["stage"]), 1 - state["power"])
        saved.put(f"population {chain}", state)
    return state


def _from_the_prior(evaluations: Evaluations, chain: int) -> dict[str, Any]:
    problem = evaluations.posterior.problem
    parameters, random = problem.parameters, np.random.default_rng([problem.options.seed, 4, chain])
    points = parameters.from_unit_cube(random.random((problem.options.draw_count, len(parameters.names))))
    priors, likelihoods = evaluations.parts(points)
    if (possible := (likelihoods > -np.inf).sum()) < 4 * (len(parameters.names) + 1):
        failures = evaluations.counts[1:]
        reason = f" (most often: {CAUSES[1 + failures.argmax()]})" * bool(failures.any())
        raise ComputationError(
            f"only {possible} of the {len(points)} draws from the prior have a likelihood{reason}, which is "
            "too few for this many parameters; raise `draws`, or narrow the priors"
        )
    return {
        "points": points,
        "priors": priors,
        "likelihoods": likelihoods,
        "power": 0.0,
        "stage": 0,
        "density": np.log(np.diff(parameters.shares)).sum(),  # the bounds cut the prior off
        "step": 0.5,
        "memory": 0.0,
        "counts": evaluations.counts,
    }


def _rise(likelihoods: Floats, most: float) -> float:
    """Of φ, such that the effective share of the particles that have a likelihood falls to _KEPT."""
    gaps = likelihoods[likelihoods > -np.inf] - likelihoods.max()

    def excess(log_rise: float) -> float:
        return effective_size(np.exp(np.exp(log_rise) * gaps)) - _KEPT * len(gaps)

    return most if excess(np.log(most)) >= 0 else float(np.exp(optimize.brentq(excess, -700, np.log(most))))


def _mutate(evaluations: Evaluations, state: dict[str, Any], random: np.random.Generator) -> None:
    """Metropolis–Hastings steps that would leave a Student's t fitted to the particles as it is.

    A step of 1 is an independent draw from it, and a small one a random walk (Grumitt, Karamanis and Seljak,
    2024). Each half of the particles takes the fit to the other half: a fit to oneself biases the result.
    """
    problem = evaluations.posterior.problem
    parameters, origins = problem.parameters, problem.parameters.unbounded(state["points"])
    halves, (size, count) = np.array_split(np.arange(len(origins)), 2), origins.shape
    fits = []
    for other in reversed(halves):
        covariance = np.atleast_2d(np.cov(origins[other].T))
        ridge = np.diag(covariance.diagonal() / len(other) + 1e-20)
        fits.append((origins[other].mean(axis=0), np.linalg.cholesky(covariance + ridge)))
    pairs = list(zip(halves, fits, strict=True))
    standard = np.vstack(
        [np.linalg.solve(factor, (origins[own] - mean).T).T for own, (mean, factor) in pairs]
    )

    def excess(standard: Floats, z: Floats, priors: Floats, likelihoods: Floats) -> Floats:
        """The log of the tempered density over Student's."""
        student = -(_DEGREES + count) / 2 * np.log1p(np.square(standard).sum(axis=1) / _DEGREES)
        return priors + state["power"] * likelihoods + parameters.log_jacobian(z) - student

    first, current = standard.copy(), excess(standard, origins, state["priors"], state["likelihoods"])
    for _ in range(problem.options.mutations):
        spread = (_DEGREES + np.square(standard).sum(axis=1)) / random.chisquare(_DEGREES + count, size)
        noise, step = np.sqrt(spread)[:, None] * random.standard_normal((size, count)), state["step"]
        moved = np.sqrt(1 - step**2) * standard + step * noise
        z = np.vstack([mean + moved[own] @ factor.T for own, (mean, factor) in pairs])
        points = parameters.bounded(z)
        priors, likelihoods = evaluations.parts(points)
        proposed = excess(moved, z, priors, likelihoods)
        is_taken = proposed > current - random.standard_exponential(size)
        standard[is_taken], current[is_taken] = moved[is_taken], proposed[is_taken]
        for name, values in (("points", points), ("priors", priors), ("likelihoods", likelihoods)):
            state[name][is_taken] = values[is_taken]
        state["acceptance"] = is_taken.mean()
        # Noise in the likelihood rejects even the shortest step, so the step has a floor.
        floor = 0.01 if problem.options.is_linear else min(1.5 / np.sqrt(count), 1)
        state["step"] = np.clip(step * np.exp(state["acceptance"] - _ACCEPTANCE), floor, 1)
        memory = 1 - np.square(standard - first).sum() / (np.square(standard).sum() + np.square(first).sum())
        if memory < _MEMORY:
            break
    state["memory"] = max(state["memory"], memory)
