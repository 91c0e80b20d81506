"""The parameters and the steady state at each draw, from compiled code wherever the file allows it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.estimation.isolation import TRIAL_ERRORS, isolated
from hpcdsge.kernels.kernel import BoundKernel, Kernel
from hpcdsge.model.model import Model, ReadOnly
from hpcdsge.model.recalibration import Recalibration
from hpcdsge.model.recipe import Recipe
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import balance
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.expression import (
    Expr,
    apply,
    leaves,
    parameter,
    shock,
    substitute,
    total,
    variable,
)

_NEWTON_STEPS, _HALVINGS = 12, 4
_STEPS = StepSizes(1, growth=2, cut=1 / 3, shortest=1e-3, max_attempts=30)


def value_leaves(structure: Structure) -> list[Expr]:
    """What a column of values holds: the parameters, the shocks' means and all variables' steady states."""
    return [
        *map(parameter, structure.parameters),
        *map(shock, structure.shocks),
        *map(variable, structure.all_variables),
    ]


def values_of(model: Model) -> Floats:
    return np.array([model.steady_value(leaf) for leaf in value_leaves(model.structure)])


def _static(structure: Structure, expressions: Sequence[Expr]) -> list[Expr]:
    dated = [leaf for leaf in leaves(*expressions) if leaf.op != "parameter"]
    undated = {leaf: (shock if leaf.name in structure.shocks else variable)(leaf.name) for leaf in dated}
    return substitute(expressions, undated)


def compiled(model: Model, expressions: Sequence[Expr]) -> BoundKernel:
    """Expressions in the steady state, as a function of columns of values."""
    structure, outputs = model.structure, tuple(expressions)
    kernel = structure.derived(
        (compiled, outputs), lambda: Kernel(value_leaves(structure), _static(structure, outputs))
    )
    return kernel.bind(model)


class SteadyStates:
    """A closed form is compiled. Without one, Newton's method follows the steady state from `start`.

    What those leave in doubt, and any file whose steady state needs MATLAB, goes to the general solver.
    No result depends on the draws before it.
    """

    def __init__(self, recipe: Recipe, start: Mapping[str, float], is_checked: bool) -> None:
        self.file = file = Recalibration(recipe, start, is_checked)
        self._model, structure = file.model, file.model.structure
        self._leaves, self._start = value_leaves(structure), values_of(file.model)
        self._rows = [self._leaves.index(parameter(name)) for name in start]
        first = len(structure.parameters) + len(structure.shocks)
        self._unknowns = slice(first, first + len(structure.variables))
        self._closed = self._newton = self._auxiliaries = None

        form, unknowns = file.model.file.form, self._leaves[self._unknowns]
        sides = _static(
            structure, [side for each in form.static_equations for side in (each.left, each.right)]
        )
        residuals = [left - right for left, right in zip(sides[::2], sides[1::2], strict=True)]
        sizes = [
            apply("abs", left) + apply("abs", right)
            for left, right in zip(sides[::2], sides[1::2], strict=True)
        ]
        if file.formulas:
            excess = [
                apply("abs", r) - 1e-9 * size - 1e-5 * apply("min", size + 1e-5, 1)
                for r, size in zip(residuals, sizes, strict=True)
            ]
            outputs = substitute([*self._leaves, *excess[: len(excess) * file.is_checked]], file.formulas)
            self._closed = compiled(self._model, outputs)
        elif file.formulas is not None:
            rows = [{x: d for x, d in gradient(each).items() if x.op == "variable"} for each in residuals]
            scales = [
                size
                + total(apply("abs", d * x) for x, d in row.items())
                + apply("min", total(apply("abs", d) for d in row.values()), 1e-3)
                for size, row in zip(sizes, rows, strict=True)
            ]
            column = {leaf: j for j, leaf in enumerate(unknowns)}
            self._cells = np.array(
                [i * len(rows) + column[x] for i, row in enumerate(rows) for x in row], int
            )
            self._newton = compiled(
                self._model, [*residuals, *scales, *(d for row in rows for d in row.values())]
            )
            jacobian = np.nan_to_num(self._linearised(self._start)[2])
            row_units, units = balance(np.abs(jacobian))
            self._is_unique = bool(np.linalg.cond(row_units * jacobian * units) < 1e10)
        if form.auxiliary_terms:
            terms: dict[Expr, Expr] = {}
            for name, term in form.auxiliary_terms.items():
                (terms[variable(name)],) = substitute(_static(structure, [term]), terms)
            self._auxiliaries = compiled(
                self._model, [terms[variable(name)] for name in structure.auxiliaries]
            )

    def __call__(self, points: Floats) -> Floats:
        """The (values, draws) at the (draws, parameters). A steady state that was not found is not finite."""
        values = np.repeat(self._start[:, None], len(points), axis=1)
        values[self._rows] = points.T
        if self._closed:
            values, excess = (outputs := self._closed(values))[: len(values)], outputs[len(values) :]
            doubtful = np.flatnonzero(~(excess <= 0).all(axis=0) & self.exist(values)).tolist()
        elif self._newton and self._is_unique and self.file.has_steady_state:
            values, doubtful = np.column_stack([self._followed(column) for column in values.T]), []
        else:
            doubtful = [j for j, column in enumerate(values.T) if not (self._newton and self._solve(column))]
        for j in doubtful:
            values[self._unknowns, j] = np.nan
            with suppress(*TRIAL_ERRORS):
                found = isolated(partial(self.file.at, points[j]))
                values[:, j] = [found.get(leaf, np.nan) for leaf in self._leaves]
        if self._auxiliaries:
            values[self._unknowns.stop :] = self._auxiliaries(values)
        return values

    def exist(self, values: Floats) -> np.ndarray:
        return np.asarray(np.isfinite(values[self._unknowns]).all(axis=0))

    def model(self, point: Floats, covariance: Floats) -> Model:
        """The model at a point, with this covariance of its shocks. It raises if there is no steady state."""
        values, model = self(point[None]), self._model
        if not self.exist(values)[0]:
            if not (self._newton and self.file.has_steady_state):
                isolated(partial(self.file.at, point))  # for its diagnosis
            raise ComputationError("no steady state is found at these parameters")
        named = {leaf.name: value for leaf, value in zip(self._leaves, values[:, 0].tolist(), strict=True)}
        parameters = {name: named[name] for name in model.parameters}
        derived = model.file.planner.derived if model.file.planner else ()
        own = {name: x for name, x in parameters.items() if np.isfinite(x) and parameter(name) not in derived}
        overrides = {**model.overrides, **own}
        return replace(
            model,
            recipe=replace(model.recipe, overrides=overrides),
            parameters=ReadOnly(parameters),
            shocks=replace(model.shocks, covariance=covariance.copy()),
            steady_values={name: named[name] + 0.0 for name in model.steady_values},
        )

    def _linearised(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The residuals, the sizes of their terms, and the Jacobian."""
        assert self._newton
        outputs, n = self._newton(values[:, None])[:, 0], self._unknowns.stop - self._unknowns.start
        jacobian = np.zeros(n * n)
        jacobian[self._cells] = outputs[2 * n :]
        return outputs[:n], outputs[n : 2 * n] + 1e-300, jacobian.reshape(n, n)

    def _followed(self, target: Floats) -> Floats:
        """The steady state that the start's becomes as the parameters move in a line, or else NaN."""

        def solve_at(share: float, last: Reached[Floats]) -> Floats | None:
            values = last.solution.copy()
            values[self._rows] = (1 - share) * self._start[self._rows] + share * target[self._rows]
            return values if self._solve(values) else None

        reached = continuation(solve_at, self._start, _STEPS)
        return reached.solution if reached.share == 1 else np.full(len(target), np.nan)

    def _solve(self, values: Floats) -> bool:
        """Newton's method, in place. Among the many steady states of a unit root it does not choose."""
        residuals, scales, jacobian = self._linearised(values)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for _ in range(_NEWTON_STEPS):
                error = np.abs(residuals / scales).max()
                if error < 1e-14 or not self._is_unique:
                    return bool(error < 1e-12)
                x, step = values[self._unknowns].copy(), np.linalg.solve(jacobian, residuals)
                for halvings in range(_HALVINGS):
                    values[self._unknowns] = x - step / 2**halvings
                    if error < 1e-10:
                        return True
                    after = self._linearised(values)
                    if np.linalg.norm(after[0] / scales) < np.linalg.norm(residuals / scales):
                        break
                else:
                    return False
                residuals, scales, jacobian = after
        return False
