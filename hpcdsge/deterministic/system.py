"""A model's equations and their derivatives, compiled for all periods at once. It needs no steady state."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hpcdsge.errors import InputError
from hpcdsge.kernels.kernel import BoundKernel, Kernel
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.equations import bound_of
from hpcdsge.model.model_file import ModelFile
from hpcdsge.numerics import Floats
from hpcdsge.numerics.stacked import Stacked
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, Expr, apply, leaves, steady, substitute, total, variable
from hpcdsge.symbolic.scalar import ScalarTape


def bounded_residual(equation: Equation) -> Expr:
    """With an mcp tag, the equation means min(residual, gap) = 0, or the same with max."""
    if equation.bound:
        return apply(equation.bound[0], equation.residual, equation.bound[1])
    if "mcp" in equation.tags:
        try:
            bound_of(equation.tags["mcp"])
        except InputError as error:
            raise InputError(error.cause, equation.file, equation.line) from None
        cause = f"the mcp tag '{equation.tags['mcp']}' must hold only declared names"
        raise InputError(cause, equation.file, equation.line)
    return equation.residual


class System:
    """The equations as the file wrote them, with leads and lags of any length.

    A path is an array of levels, with a row for each of `names`. Its columns are `lags` periods of history,
    the periods that are solved, and `leads` periods after them. The first `size` rows are the unknowns.
    """

    def __init__(self, file: ModelFile, has_bounds: bool, is_linear: bool) -> None:
        written = _with_differences(file.equations, file.options.get("differentiate_forward_vars", ()))
        self.equations = (*written.dynamic, *written.expectations)
        self.variables, self.shocks = written.variables, written.shocks
        self._expectations = {each.left.name: ScalarTape([each.right]) for each in written.expectations}
        self.names = (*self.variables, *self._expectations, *self.shocks)
        self.size, self.row = len(self.equations), {name: row for row, name in enumerate(self.names)}
        self._residuals = [bounded_residual(each) if has_bounds else each.residual for each in self.equations]
        self._residuals = list(map(_linearised, self._residuals)) if is_linear else self._residuals
        self._inputs = [leaf for leaf in leaves(*self._residuals) if leaf.is_dated]
        self._input_rows = np.array([self.row[leaf.name] for leaf in self._inputs], np.int64)
        self._input_shifts = np.array([leaf.shift for leaf in self._inputs], np.int64)
        self.lags = max(1, -int(self._input_shifts.min(initial=0)))
        self.leads = max(1, int(self._input_shifts.max(initial=0)))

        self._derivatives = {
            (row, leaf): derivative
            for row, residual in enumerate(self._residuals)
            for leaf, derivative in gradient(residual).items()
            if leaf.op == "variable" and derivative is not ZERO
        }
        pattern = [(row, self.row[leaf.name], leaf.shift) for row, leaf in self._derivatives]
        self.rows, self.columns, self.shifts = np.array(pattern, np.int64).reshape(-1, 3).T.copy()
        self.stacked = Stacked(self.size, self.rows, self.columns, self.shifts)
        count = len(self.rows)
        self._by_equation = csr_array((np.ones(count), (self.rows, np.arange(count))), (self.size, count))

        # A variable inside a comparison has no derivative, but still ties its period to another.
        shifts = self._input_shifts[self._input_rows < self.size]
        self.looks_back, self.looks_ahead = bool((shifts < 0).any()), bool((shifts > 0).any())

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self._inputs, [*self._residuals, *self._derivatives.values()])

    def bind(self, parameters: Mapping[str, float], levels: Floats) -> BoundKernel:
        """`levels` has what steady_state(x) stands for, for each of `names`."""
        return self._kernel.at(
            lambda leaf: parameters[leaf.name] if leaf.op == "parameter" else levels[self.row[leaf.name]]
        )

    def evaluate(self, kernel: BoundKernel, levels: Floats) -> tuple[Floats, Floats]:
        """The residuals (equations, periods), and the Jacobian's (entries, periods)."""
        outputs = kernel(self._windows(levels)[self._input_rows, self.lags + self._input_shifts])
        return outputs[: self.size], outputs[self.size :]

    def terms(self, jacobian: Floats, sizes: Floats) -> Floats:
        """Σ |∂f/∂x| size(x) for each equation and period, where `sizes` is laid out as a path."""
        products = self._windows(sizes)[self.columns, self.lags + self.shifts]
        products *= jacobian
        return self._by_equation @ np.abs(products, out=products)

    def point(self, values: Mapping[str, float], parameters: Mapping[str, float]) -> Floats:
        """A column of a path. Past expectations are those of an economy that stays at these values."""
        known = {**parameters, **values}
        for name, tape in self._expectations.items():
            (known[name],) = tape({leaf: known[leaf.name] for leaf in tape.leaves})
        return np.array([known[name] for name in self.names], float)

    def solved(self, levels: Floats) -> Floats:
        """A view of a path without its history and its terminal values."""
        return levels[:, self.lags : levels.shape[1] - self.leads]

    def _windows(self, levels: Floats) -> Floats:
        """A view (names, shifts, periods)."""
        levels = np.ascontiguousarray(levels)
        shape = len(levels), self.lags + 1 + self.leads, levels.shape[1] - self.lags - self.leads
        return np.ndarray(shape, float, levels, strides=(levels.strides[0], 8, 8))


def _with_differences(written: EquationSet, chosen: Any) -> EquationSet:
    """Dynare's differentiate_forward_vars: y(+1) is y + Δy(+1), so a path ends flat, at any level."""
    leads, differences = dict[Expr, Expr](), dict[str, Equation]()
    for equation in written.dynamic:
        for x in (x for x in equation.dated if x.op == "variable" and x.shift > 0):
            if chosen is True or x.name in ([chosen] if isinstance(chosen, str) else chosen):
                change, today = variable(f"diff({x.name})"), x.at(0)
                leads[x] = today + total(change.at(k + 1) for k in range(x.shift))
                differences[x.name] = Equation(
                    change, today - x.at(-1), change.name, equation.file, equation.line
                )
    if leads:
        written = written.substituted(lambda roots: substitute(roots, leads))
    return replace(written, expectations=(*written.expectations, *differences.values()))


def _linearised(residual: Expr) -> Expr:
    derivatives = gradient(residual)
    level, *slopes = substitute([residual, *derivatives.values()], {x: steady(x.name) for x in derivatives})
    return level + total(slope * (x - steady(x.name)) for x, slope in zip(derivatives, slopes, strict=True))


def system_of(file: ModelFile, has_bounds: bool = True, is_linear: bool = False) -> System:
    """Without `has_bounds`, mcp tags and OccBin's constraints are left out."""
    file.require_own_equations("a deterministic path")
    has_bounds = has_bounds and any("mcp" in each.tags for each in file.equations.dynamic)
    return file.structure.derived(
        (System, has_bounds, is_linear), lambda: System(file, has_bounds, is_linear)
    )
