"""The basis functions along one axis of a tensor grid."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import csr_array

from hpcdsge.numerics import Floats, Ints


class Basis(ABC):
    """Nodal basis functions on [0, 1]: each is 1 at its own node and 0 at the others.

    A point's stencil lists the functions that are not zero there, and their values.
    """

    nodes: Floats
    points: Floats  # where residuals are taken
    weights: Floats  # of those points in an integral

    @property
    def count(self) -> int:
        return len(self.nodes)

    @abstractmethod
    def stencils(self, shares: Floats) -> tuple[Ints, Floats, Floats]:
        """Three (shares, width) arrays: the functions' numbers, their values and their derivatives."""

    @abstractmethod
    def at_points(self) -> tuple[Ints, Floats]:
        """The numbers and values of the functions that are not zero at `points`."""

    @abstractmethod
    def coarser(self, count: int) -> "Basis":
        """A basis of the same kind with at most `count` nodes, or the fewest that it can have."""

    @abstractmethod
    def through(self, nodes: Floats) -> "Basis":
        """A basis of the same kind with these nodes, from 0 to 1, which takes its residuals at them."""

    def matrix(self, shares: Floats) -> csr_array:
        """The (shares, nodes) matrix that takes values at the nodes to values at `shares`."""
        columns, values, _ = self.stencils(shares)
        return sparse_rows(columns, values, self.count)


def sparse_rows(columns: Ints, values: Floats, count: int) -> csr_array:
    """The matrix with `count` columns that has one stencil in each row."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_array((values.ravel(), columns.ravel(), starts), (len(columns), count))
