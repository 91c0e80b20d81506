"""Rotated coordinates of the states, and a box in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hpcdsge.methods.bounds.box import Box, box_dataset, box_from
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.axis import Axis

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates `matrix` @ d, where a state's deviation d is x − centre, or log(x / centre)."""

    centre: Floats
    is_log: NDArray[np.bool_]
    matrix: Floats

    def coordinates(self, states: Floats) -> Floats:
        """The (axes, points) of coordinates of (states, points)."""
        out = np.zeros(states.shape)
        with np.errstate(all="ignore"):
            # Not a matrix product, whose rounding would depend on how many points are in the call.
            for column, deviation in zip(self.matrix.T, self.deviations(states), strict=True):
                out += column[:, None] * deviation
        return out

    def deviations(self, states: Floats) -> list[Floats]:
        parts = zip(states, self.centre, self.is_log, strict=True)
        return [np.log(levels / centre) if is_log else levels - centre for levels, centre, is_log in parts]

    def states(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`."""
        deviations, centre, is_log = linalg.solve(self.matrix, coordinates), self.centre[:, None], self.is_log
        states = centre + deviations
        states[is_log] = centre[is_log] * np.exp(deviations[is_log])
        return states


class Region:
    """A box in a frame's coordinates, mapped to the cube [−1, 1]ⁿ."""

    def __init__(self, frame: Frame, box: Box) -> None:
        self.frame, self.box = frame, box
        low, high = np.array([(axis.low, axis.high) for axis in box]).T[..., None]
        self._middle, self._half = (high + low) / 2, (high - low) / 2

    def to_cube(self, states: Floats) -> Floats:
        return (self.frame.coordinates(states) - self._middle) / self._half

    def from_cube(self, points: Floats) -> Floats:
        return self.frame.states(self._middle + self._half * points)

    def in_states(self, derivatives: Floats, leading: Floats) -> Floats:
        """Turn (axes, ..., points) of derivatives in the cube into those in the first states' levels.

        `leading` has those levels, as (states, points).
        """
        rotated = np.tensordot((self.frame.matrix / self._half).T[: len(leading)], derivatives, 1)
        for row in np.flatnonzero(self.frame.is_log[: len(leading)]):
            rotated[row] /= leading[row]
        return rotated

    def states_box(self) -> Box:
        """The range of each state over the ellipsoid that is inscribed in the region."""
        directions = linalg.inv(self.frame.matrix / self._half)
        directions /= linalg.norm(directions, axis=1, keepdims=True)
        low, high = (np.diag(self.from_cube(sign * directions.T)).tolist() for sign in (-1, 1))
        return tuple(map(Axis, low, high, self.frame.is_log.tolist()))

    def to_dataset(self, model: Model) -> xr.Dataset:
        frame, dataset = self.frame, box_dataset(model, self.box)
        return dataset.assign(
            centre=("state", frame.centre),
            is_log=("state", frame.is_log.astype(float)),
            frame=(("state", "gap"), frame.matrix),
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Region:
        centre, is_log, matrix = (np.array(dataset[key].values) for key in ("centre", "is_log", "frame"))
        box = tuple(Axis(axis.low, axis.high) for axis in box_from(dataset))
        return cls(Frame(centre, is_log.astype(bool), matrix), box)
