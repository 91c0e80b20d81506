"""The block-triangular order of a system of equations."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from hpcdsge.numerics import Ints


def match(incidence: Sequence[Collection[int]], unknowns: int) -> list[int]:
    """An unknown for each equation, none used twice, for as many equations as possible; -1 for the rest.

    `incidence[i]` lists the unknowns that equation i holds.
    """
    if not incidence or not unknowns:
        return [-1] * len(incidence)
    return maximum_bipartite_matching(_adjacency(incidence, unknowns), perm_type="column").tolist()


def ordered_components(needs: Sequence[Collection[int]]) -> list[list[int]]:
    """Groups of items that need one another, each after the groups that it needs."""
    if not needs:
        return []
    _, labels = connected_components(_adjacency(needs, len(needs)), connection="strong")
    members: dict[int, list[int]] = {}
    for item, label in enumerate(labels.tolist()):
        members.setdefault(label, []).append(item)
    earlier = {
        label: sorted({int(labels[needed]) for item in items for needed in needs[item]} - {label})
        for label, items in members.items()
    }
    return [members[label] for label in TopologicalSorter(earlier).static_order()]


def triangular_blocks(incidence: Sequence[Collection[int]]) -> list[tuple[list[int], list[int]]] | None:
    """The (equations, unknowns) of a square system's smallest blocks, in solving order; None if singular."""
    unknown_of = match(incidence, len(incidence))
    if -1 in unknown_of:
        return None
    equation_of = {unknown: equation for equation, unknown in enumerate(unknown_of)}
    groups = ordered_components([[equation_of[unknown] for unknown in held] for held in incidence])
    return [(group, [unknown_of[equation] for equation in group]) for group in groups]


def diagonal_blocks(is_nonzero: np.ndarray) -> list[tuple[Ints, Ints]] | None:
    """`triangular_blocks` of a square matrix, each with sorted rows and columns. Do not change the result."""
    return _diagonal_blocks(np.packbits(is_nonzero, axis=1).tobytes(), len(is_nonzero))


@lru_cache(maxsize=64)  # calibrations share their patterns
def _diagonal_blocks(packed: bytes, count: int) -> list[tuple[Ints, Ints]] | None:
    pattern = np.unpackbits(np.frombuffer(packed, np.uint8).reshape(count, (count + 7) // 8), axis=1)
    blocks = triangular_blocks([np.flatnonzero(row).tolist() for row in pattern])
    return None if blocks is None else [(np.sort(rows), np.sort(columns)) for rows, columns in blocks]


def _adjacency(rows: Sequence[Collection[int]], width: int) -> csr_array:
    columns = np.array([column for row in rows for column in sorted(set(row))], np.int32)
    starts = np.cumsum([0, *(len(set(row)) for row in rows)], dtype=np.int32)
    return csr_array((np.ones(len(columns)), columns, starts), shape=(len(rows), width))
