"""What a tensor grid asks of the functions along one of its axes."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import csr_array

from hpcdsge.numerics import Floats, Ints


class Basis(ABC):
    """Functions of a share that runs from 0 to 1. Each is 1 at its own node and 0 at the others."""

    nodes: Floats
    points: Floats  # where residuals are taken
    weights: Floats  # of those points in an integral

    @property
    def count(self) -> int:
        return len(self.nodes)

    @abstractmethod
    def stencils(self, shares: Floats) -> tuple[Ints, Floats, Floats]:
        """The (shares, width) of the functions that matter at each share, of their values, and of slopes."""

    @abstractmethod
    def at_points(self) -> tuple[Ints, Floats]:
        """The narrowest stencils of `points`, without slopes."""

    @abstractmethod
    def coarser(self, count: int) -> "Basis":
        """A basis of the same kind with at most `count` nodes, or the fewest that it can have."""

    def matrix(self, shares: Floats) -> csr_array:
        """The (shares, nodes) that interpolates."""
        columns, values, _ = self.stencils(shares)
        return sparse_rows(columns, values, self.count)


def sparse_rows(columns: Ints, values: Floats, count: int) -> csr_array:
    """The matrix with `count` columns that has one stencil in each row."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_array((values.ravel(), columns.ravel(), starts), (len(columns), count))
