"""The levels of the approximated functions at any states, and along simulated paths, in compiled code."""

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.kernels.calling import run
from hpcdsge.methods.projection.tensor.space import Space, along
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.chebyshev import Polynomials, sum_series
from hpcdsge.numerics.elements import WIDTH, Elements, fill_stencils
from hpcdsge.numerics.stencils import Stencils, interpolate_rows

_CHUNK = 2048


class Interpolant(NamedTuple):
    table: Floats  # (nodes, functions) of values, or of coefficients
    counts: Ints
    axes: Floats  # (states, 3): whether logarithmic, the low end, and one over the length
    levels: Floats  # (functions, 3): whether logarithmic, the steady state, and the scale


class Mesh(NamedTuple):
    nodes: Floats  # (states, most nodes)
    order: int
    extrapolation: Ints  # (states, 2): the degree and stride beyond the ends


def interpolant_of(
    unknowns: Unknowns, space: Space, table: Floats
) -> tuple[Interpolant, Mesh | None, Floats | None]:
    """Pack a solution into the first three arguments of `fill_levels` and `follow`.

    The second is None for polynomials. The third, which says how polynomials are extrapolated, is None for
    finite elements. Numba compiles no code for the one that is None.
    """
    polynomials = [basis for basis in space.bases if isinstance(basis, Polynomials)]
    elements = [basis for basis in space.bases if isinstance(basis, Elements)]
    padded = np.zeros((len(space.bases), 4, max(space.counts)))
    for row, basis in zip(padded, polynomials, strict=False):
        row[:, : basis.count] = basis.tails
    for row, mesh in zip(padded, elements, strict=False):
        row[0, : mesh.count] = mesh.nodes
    table = along([basis.transform.dot for basis in polynomials], table) if table.size else table
    lengths = [np.log(axis.high / axis.low) if axis.is_log else axis.high - axis.low for axis in space.box]
    interpolant = Interpolant(
        np.array(table.reshape(space.size, unknowns.count), float, order="C"),
        np.array(space.counts, np.int64),
        np.array(
            [(axis.is_log, axis.low, 1 / length) for axis, length in zip(space.box, lengths, strict=True)]
        ),
        np.array([unknowns.is_log, unknowns.steady_values, unknowns.scales], float).T.copy(),
    )
    if polynomials:
        return interpolant, None, padded
    extrapolation = np.array([(basis.degree, basis.stride) for basis in elements], np.int64)
    return interpolant, Mesh(padded[:, 0].copy(), elements[0].order, extrapolation), None


@njit(cache=True, nogil=True, error_model="numpy")
def fill_levels(
    interpolant: Interpolant, mesh: Mesh | None, tails: Floats | None, states: Floats, out: Floats
) -> None:
    """Evaluate Σᵢ θᵢ Ψᵢ(s) at the first rows of `states`, and put the (functions, points) levels in `out`."""
    table, counts, axes, levels = interpolant
    for start in range(0, states.shape[1], _CHUNK):
        points = min(_CHUNK, states.shape[1] - start)
        shares, values = np.empty((len(axes), points)), np.empty((len(levels), points))
        for axis in range(len(axes)):
            is_log, low, inverse = axes[axis, 0], axes[axis, 1], axes[axis, 2]
            for point in range(points):
                level = states[axis, start + point]
                shares[axis, point] = (np.log(level / low) if is_log else level - low) * inverse
        if tails is not None:
            sum_series(table, counts, tails, shares, values)
        if mesh is not None:
            shape = len(axes), points, WIDTH
            columns, weights, unused = np.empty(shape, np.int64), np.empty(shape), np.empty(shape[1:])
            for axis in range(len(axes)):
                nodes, outside = mesh.nodes[axis][: counts[axis]], mesh.extrapolation[axis]
                fill_stencils(nodes, mesh.order, outside, shares[axis], columns[axis], weights[axis], unused)
            found = interpolate_rows(table, Stencils(counts, columns, weights))
            for row in range(len(levels)):
                for point in range(points):
                    values[row, point] = found[point, row]
        for row in range(len(levels)):
            is_log, steady, scale = levels[row, 0], levels[row, 1], levels[row, 2]
            for point in range(points):
                value = values[row, point]
                out[row, start + point] = steady * np.exp(value) if is_log else steady + scale * value


@njit(cache=True, nogil=True)
def follow(
    interpolant: Interpolant,
    mesh: Mesh | None,
    tails: Floats | None,
    address: int,
    constants: Floats,
    split: int,
    states: Floats,
    variables: Floats,
) -> None:
    """`PeriodSolution.follow`, with the period's kernel at `address`. `split` counts endogenous states."""
    periods, count, paths = states.shape
    width = variables.shape[1]
    inputs, outputs = np.empty((count + len(interpolant.levels), paths)), np.empty((width + split, paths))
    for t in range(periods):
        for row in range(count):
            for path in range(paths):
                if t > 0 and row < split:
                    states[t, row, path] = outputs[width + row, path]
                inputs[row, path] = states[t, row, path]
        fill_levels(interpolant, mesh, tails, inputs, inputs[count:])
        run(address, constants, inputs, outputs, paths)
        for row in range(width):
            for path in range(paths):
                variables[t, row, path] = outputs[row, path]
