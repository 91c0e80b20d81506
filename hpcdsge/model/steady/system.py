"""A model's equations with every date the same, their derivatives, and how nearly a point solves them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from hpcdsge.model.steady.rounding import rounding_bound
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.graphs import match, triangular_blocks
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, leaves, shock, total, variable
from hpcdsge.symbolic.scalar import ScalarTape

TOLERANCE = 1e-11

# The value of each parameter, and of each shock and variable at date 0.
Values = dict[Expr, float]


def _sums(groups: Ints, terms: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(groups, terms, count), float)


class StaticSystem:
    """The steady-state equations f(x, x, x) = 0, with what all calibrations can share."""

    def __init__(self, equations: Sequence[Equation], structure: Structure) -> None:
        self.equations, self.variables = equations, [variable(name) for name in structure.variables]
        self._shocks = structure.shocks
        self.derivatives, self._rounding_tape = cache(self._derivatives), cache(self._new_rounding_tape)
        self.part = cache(partial(Subsystem, self))  # laid out once for all calibrations
        self.whole = Subsystem(self, range(len(equations)), self.variables)

    def static_leaf(self, leaf: Expr) -> Expr:
        """The key under which `Values` holds a leaf: all its dates, and its steady state, share one."""
        if leaf.op == "steady":
            return shock(leaf.name) if leaf.name in self._shocks else variable(leaf.name)
        return leaf.at(0) if leaf.is_dated else leaf

    def _derivatives(self, row: int) -> list[tuple[Expr, Expr, Expr]]:
        """For each date of each variable in an equation: the variable, and each side's derivative in it."""
        sides, found = [self.equations[row].left, self.equations[row].right], []
        for leaf in leaves(*sides):
            if self.static_leaf(leaf).op == "variable":
                left, right = differentiate(sides, {leaf: ONE})
                found.append((self.static_leaf(leaf), left, right))
        return found

    def _new_rounding_tape(self, row: int) -> ScalarTape:
        return ScalarTape([rounding_bound(self.equations[row].residual)], self.static_leaf)

    def rounding(self, row: int, values: Values) -> float:
        """An equation's `rounding_bound`, or 0 if it has none."""
        (bound,) = self._rounding_tape(row)(values)
        return bound if bound < np.inf else 0.0

    @cached_property
    def blocks(self) -> list[Subsystem]:
        """The smallest groups of equations that can be solved in turn."""
        column = {leaf: j for j, leaf in enumerate(self.variables)}
        incidence, cancelled = [], []
        for row in range(len(self.equations)):
            terms: dict[Expr, list[Expr]] = {}
            for leaf, left, right in self.derivatives(row):
                terms.setdefault(leaf, []).append(left - right)
            incidence.append([column[leaf] for leaf, parts in terms.items() if total(parts) is not ZERO])
            cancelled.append([column[leaf] for leaf, parts in terms.items() if total(parts) is ZERO])
        if -1 in match(incidence, len(column)):
            for held, own in zip(incidence, _matched_with_unit_roots(incidence, cancelled), strict=True):
                held.append(own)
        blocks = triangular_blocks(incidence) or []
        return [Subsystem(self, rows, [self.variables[j] for j in columns]) for rows, columns in blocks]

    @cached_property
    def block_positions(self) -> list[tuple[Ints, Ints]]:
        """Each block's rows and columns in `whole`."""
        column = {leaf: j for j, leaf in enumerate(self.variables)}
        return [(np.array(each.rows), np.array([column[x] for x in each.unknowns])) for each in self.blocks]


def _matched_with_unit_roots(incidence: list[list[int]], cancelled: list[list[int]]) -> list[int]:
    """A variable for each equation. Any left over goes, if it can, to an equation that it cancels from."""
    from scipy.optimize import linear_sum_assignment

    costs = np.full((len(incidence),) * 2, 1 + 0.5 / len(incidence))
    for row, held, gone in zip(costs, incidence, cancelled, strict=True):
        row[held], row[gone] = 0, 1
    return linear_sum_assignment(costs)[1].tolist()


@dataclass(frozen=True)
class Point:
    """Some equations at one value of their unknowns."""

    x: Floats
    left: Floats
    right: Floats
    left_jacobian: Floats
    right_jacobian: Floats
    absolute: Floats  # the Jacobian with the size of each side's derivative at each date, so that none cancel
    size: Floats  # of each equation's terms: |left| + |right| + Σ |derivative × variable|
    sensitivity: Floats  # the sum of its absolute derivatives in each variable at each date
    is_smooth: bool  # whether the derivatives in the unknowns are finite

    @cached_property
    def jacobian(self) -> Floats:
        return self.left_jacobian - self.right_jacobian

    @cached_property
    def errors(self) -> Floats:
        """Each residual relative to its equation's terms, so that units do not matter; infinite if NaN."""
        errors = np.abs(self.left - self.right) / (self.size + 1e-300)
        return np.where(np.isfinite(errors), errors, np.inf)

    @cached_property
    def is_close(self) -> bool:
        """Whether it is a solution, provided that the terms that are tiny are meant to be zero."""
        scale = self.size + np.minimum(self.sensitivity, 1)
        return self.error < np.inf and bool((np.abs(self.left - self.right) <= TOLERANCE * scale).all())

    @cached_property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def is_solution(self) -> bool:
        """A root with an infinite derivative, such as zero capital, is not the one that is meant."""
        return self.error < TOLERANCE and self.is_smooth


class Subsystem:
    """Some of the equations, in some of the variables. The others' values are read from `values`."""

    def __init__(self, system: StaticSystem, rows: Sequence[int], unknowns: Sequence[Expr]) -> None:
        self.system, self.rows, self.unknowns = system, rows, unknowns
        equations = [system.equations[row] for row in rows]
        self._sides = [equation.left for equation in equations] + [equation.right for equation in equations]

    @cached_property
    def sides_tape(self) -> ScalarTape:
        """The left sides, then the right sides."""
        return ScalarTape(self._sides, self.system.static_leaf)

    @cached_property
    def is_linear(self) -> bool:
        slopes = (side for row in self.rows for _, *sides in self.system.derivatives(row) for side in sides)
        return all(self.system.static_leaf(leaf).op != "variable" for leaf in leaves(*slopes))

    def current(self, values: Values) -> Floats:
        return np.array([values[leaf] for leaf in self.unknowns])

    def store(self, x: Floats, values: Values) -> None:
        values.update(zip(self.unknowns, x.tolist(), strict=True))

    def sides(self, x: Floats, values: Values) -> Floats:
        self.store(x, values)
        return np.array(self.sides_tape(values)).reshape(2, -1)

    def at(self, x: Floats, values: Values) -> Point:
        """The sides and their Jacobians at x, which is also written into `values`."""
        self.store(x, values)
        tape, rows, cells = self._layout
        outputs, count, width = np.array(tape(values)), len(self.rows), len(self.unknowns) + 1
        left, right = outputs[: 2 * count].reshape(2, -1)
        levels, *derivatives = outputs[2 * count :].reshape(3, -1)
        absolute = np.abs(derivatives[0]) + np.abs(derivatives[1])
        is_finite = np.isfinite(absolute)
        absolute[~is_finite] = 0
        jacobians = (
            _sums(cells, np.where(is_finite, side, 0), count * width).reshape(count, width)[:, :-1]
            for side in (*derivatives, absolute)
        )
        left_jacobian, right_jacobian, sizes = jacobians
        size = np.abs(left) + np.abs(right) + _sums(rows, absolute * np.abs(levels), count)
        sensitivity = _sums(rows, absolute, count)
        is_smooth = bool((is_finite | (cells % width == width - 1)).all())
        point = Point(x, left, right, left_jacobian, right_jacobian, sizes, size, sensitivity, is_smooth)
        if point.error >= TOLERANCE and point.is_close:
            # Constants that cancel, as in exp(x) - 1, are terms too.
            size = size.copy()
            for i in np.flatnonzero(point.errors >= TOLERANCE).tolist():
                size[i] += 1e-3 * self.system.rounding(self.rows[i], values)
            return replace(point, size=size)
        return point

    @cached_property
    def _layout(self) -> tuple[ScalarTape, Ints, Ints]:
        """A tape of sides, variables and derivatives, and each derivative's row and cell in the Jacobian.

        Derivatives in variables that are not unknowns here all go to one extra column.
        """
        entries = [(i, *each) for i, row in enumerate(self.rows) for each in self.system.derivatives(row)]
        column = {leaf: j for j, leaf in enumerate(self.unknowns)}
        rows = np.array([entry[0] for entry in entries], int)
        columns = np.array([column.get(entry[1], len(column)) for entry in entries], int)
        outputs = self._sides + [entry[1:][k] for k in range(3) for entry in entries]
        return ScalarTape(outputs, self.system.static_leaf), rows, rows * (len(column) + 1) + columns
