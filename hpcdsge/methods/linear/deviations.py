"""Deviations from the steady state, in levels or logarithms, and Jacobians with respect to them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr

NEGLIGIBLE = 1e-9  # in a Jacobian that has been `normalised`


@dataclass(frozen=True, eq=False)
class Deviations:
    """Each variable's deviation from its steady state x̄: log(x/x̄) for the names in `logs`, else x − x̄."""

    model: Model
    logs: Collection[str]
    added: Mapping[str, float] = field(default_factory=dict)  # steady states of a method's own variables

    def steady_value(self, leaf: Expr) -> float:
        return self.added[leaf.name] if leaf.name in self.added else self.model.steady_value(leaf)

    def level(self, leaf: Expr, deviation: float) -> float:
        steady = self.steady_value(leaf)
        return steady * np.exp(deviation) if leaf.name in self.logs else steady + deviation

    def units(self, among: Sequence[Expr]) -> Floats:
        """The derivative of each level in its deviation: x̄ for a variable in logs, else 1."""
        return np.array([self.steady_value(leaf) if leaf.name in self.logs else 1.0 for leaf in among])

    def sizes(self, among: Sequence[Expr]) -> Floats:
        """For each variable, a deviation as large as the variable itself."""
        return np.array([size_of(self.model, leaf.name) for leaf in among]) / self.units(among)

    def jacobian(self, nodes: Sequence[Expr], among: Sequence[Expr]) -> Floats:
        """The derivatives (nodes, among) of expressions in the deviations, at the steady state."""
        column = {leaf: j for j, leaf in enumerate(among)}
        entries = {
            (i, column[leaf]): derivative
            for i, node in enumerate(nodes)
            for leaf, derivative in gradient(node).items()
            if leaf in column
        }
        matrix = np.zeros((len(nodes), len(among)))
        for (i, j), value in zip(entries, evaluate(list(entries.values()), self.steady_value), strict=True):
            if not np.isfinite(value):
                raise ComputationError(
                    f"a derivative in {among[j].name} is not finite at the steady state; look for a root, "
                    "power or logarithm of zero"
                )
            matrix[i, j] = value
        return matrix * self.units(among)

    def normalised(self, jacobian: Floats, among: Sequence[Expr]) -> Floats:
        """A Jacobian free of the units of variables and equations: each row's largest entry is ±1."""
        scaled = jacobian * self.sizes(among)
        largest = np.abs(scaled).max(axis=1, initial=0, keepdims=True)
        return scaled / np.where(largest > 0, largest, 1)

    def label(self, leaf: Expr) -> str:
        return f"log({leaf})" if leaf.name in self.logs else str(leaf)

    def text(self, leaf: Expr) -> str:
        level = self.steady_value(leaf)
        if leaf.name in self.logs:
            return self.label(leaf) if level == 1 else f"log({leaf}/{level:.6g})"
        return f"({leaf} {'-' if level > 0 else '+'} {abs(level):.6g})" if level else str(leaf)
