"""Random shocks that are the same for every method, backend and division of the work."""

import zlib

import numpy as np

from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats


def normals(width: int, seed: int, replications: range, periods: int, purpose: str = "simulation") -> Floats:
    """Draw independent standard normal numbers.

    Parameters
    ----------
    width : int
        How many for each period.
    seed : int
    replications : range
        The replications' numbers. Each one's stream depends only on the seed, the purpose and that number.
    periods : int
        A longer path extends a shorter one.
    purpose : str
        Different purposes give independent streams.

    Returns
    -------
    ndarray, shape (replications, periods, width)
    """
    draws = np.empty((len(replications), periods, width))
    for row, replication in zip(draws, replications, strict=True):
        stream = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), replication))
        np.random.Generator(np.random.PCG64(stream)).standard_normal(out=row)
    return draws


def innovations(
    shocks: Shocks, seed: int, replications: range, periods: int, purpose: str = "simulation"
) -> Floats:
    """The (replications, periods, shocks) of innovations, from the streams of `normals`."""
    return shocks.from_normals(normals(len(shocks.names), seed, replications, periods, purpose))
