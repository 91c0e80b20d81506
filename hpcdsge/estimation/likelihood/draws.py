"""Draws from the posterior, and how far they can be trusted (Vehtari and others, 2021)."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from hpcdsge.errors import listed, warn
from hpcdsge.numerics import Floats, Ints

_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100


class Draws(NamedTuple):
    points: Floats  # (chains, draws, parameters): those that are kept
    heights: Floats  # (chains, draws): the log posterior kernel at them
    mean: Floats  # of all draws after the burn-in, kept or not
    std: Floats
    acceptance: Floats  # (chains,)
    log_marginal_density: float
    log_marginal_densities: Floats  # (chains,): by each alone
    counts: Ints  # of the proposals, by cause


def convergence(points: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective sample size of each parameter, by the ranks of (chains, draws, parameters)."""
    if points.shape[1] < 8:
        return np.full((2, points.shape[2]), np.nan)  # type: ignore[return-value]
    half, found = points.shape[1] // 2, []
    for own in np.concatenate([points[:, :half], points[:, -half:]]).transpose(2, 0, 1):
        bulk, tails = _normal_scores(own), _normal_scores(np.abs(own - np.median(own)))
        if not bulk.var(axis=1).min() > 0:  # a chain has not moved
            found.append((np.inf, 1.0))
        else:
            found.append((max(_r_hat(bulk), _r_hat(tails)), _effective_size(bulk)))
    r_hat, effective = np.array(found).T
    return r_hat, effective


def warn_of_poor(names: Sequence[str], r_hat: Floats, effective: Floats, acceptance: Floats) -> None:
    faults = []
    if (is_apart := r_hat > _LARGEST_R_HAT).any():
        faults.append(
            f"the chains disagree on {listed(compress(names, is_apart), 6)} (R-hat up to {r_hat.max():.3g})"
        )
    if (is_few := ~(effective >= _FEWEST_EFFECTIVE)).any():
        least = np.nan_to_num(effective).min()
        faults.append(
            f"they amount to as few as {least:.0f} independent ones of {listed(compress(names, is_few), 6)}"
        )
    if faults:
        warn(
            f"the draws do not yet describe the posterior: {', and '.join(faults)}. The acceptance rate is "
            f"{acceptance.mean():.0%}; take more draws"
        )


def shortest_intervals(points: Floats, level: float) -> Floats:
    """The (2, parameters) ends of the intervals of highest density, from (draws, parameters)."""
    ordered, span = np.sort(points, axis=0), int(level * (len(points) - 1))
    first, columns = (
        (ordered[span:] - ordered[: len(points) - span]).argmin(axis=0),
        np.arange(points.shape[1]),
    )
    return np.array([ordered[first, columns], ordered[first + span, columns]])


def harmonic_mean(points: Floats, heights: Floats) -> float:
    """Geweke's (1999) log marginal density from (draws, parameters), averaged over nine truncations."""
    count, deviations = points.shape[1], points - points.mean(axis=0)
    try:
        factor = np.linalg.cholesky(deviations.T @ deviations / len(points))
    except np.linalg.LinAlgError:
        return np.nan
    distances = np.square(np.linalg.solve(factor, deviations.T)).sum(axis=0)
    ratios = -(distances + count * np.log(2 * np.pi)) / 2 - np.log(factor.diagonal()).sum() - heights
    shares = np.arange(1, 10) / 10
    within = [ratios[distances < special.chdtri(count, 1 - share)] for share in shares]
    if not len(within[0]):
        return np.nan
    return float(
        np.mean(
            [
                np.log(share * len(points)) - special.logsumexp(own)
                for share, own in zip(shares, within, strict=True)
            ]
        )
    )


def _normal_scores(chains: Floats) -> Floats:
    _, positions, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[positions].reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: Floats) -> tuple[float, float]:
    """Within the chains, and over all."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Floats) -> float:
    within, overall = _variances(chains)
    return float(np.sqrt(overall / within)) if within else np.inf


def _effective_size(chains: Floats) -> float:
    """By Geyer's initial monotone sequence of the autocorrelations."""
    length, (within, overall) = chains.shape[1], _variances(chains)
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length) / overall
    correlations[0] = 1
    pairs = np.minimum.accumulate(correlations[: length - length % 2].reshape(-1, 2).sum(axis=1)).clip(0)
    return float(chains.size / max(2 * pairs.sum() - 1, 1 / np.log10(chains.size)))
