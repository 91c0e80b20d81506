"""Rules that are linear in deviations from the steady state, with which `eigen` and `lq` close a period."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from hpcdsge.errors import ComputationError
from hpcdsge.kernels.period import static_equations
from hpcdsge.kernels.program import dependents
from hpcdsge.methods.local import SMALLEST_POSITIVE, logged
from hpcdsge.model.calculus import gradient
from hpcdsge.model.evaluation import evaluate
from hpcdsge.model.expression import KINKS, ZERO, Expr, apply, leaves, number, steady, symbol, total, variable
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Equation
from hpcdsge.model.timing import local_residual
from hpcdsge.numerics import Floats

NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Deviations:
    """Each variable's distance from its steady state: that of its logarithm, for the names in `logs`."""

    model: Model
    logs: Collection[str]
    added: Mapping[str, float] = field(default_factory=dict)  # steady states of a method's own variables

    def at_rest(self, leaf: Expr) -> float:
        return self.added[leaf.name] if leaf.name in self.added else self.model.at_rest(leaf)

    def units(self, among: Sequence[Expr]) -> Floats:
        """The change in each level for a small unit of deviation."""
        return np.array([self.at_rest(leaf) if leaf.name in self.logs else 1.0 for leaf in among])

    def sizes(self, among: Sequence[Expr]) -> Floats:
        """A deviation as large as each variable itself, which makes slopes comparable."""
        levels = np.abs([self.at_rest(leaf) for leaf in among])
        return np.where(levels > SMALLEST_POSITIVE, levels, 1) / self.units(among)

    def slopes(self, nodes: Sequence[Expr], among: Sequence[Expr]) -> Floats:
        """The (nodes, among) derivatives in the steady state."""
        column = {leaf: j for j, leaf in enumerate(among)}
        entries = {
            (i, column[leaf]): slope
            for i, node in enumerate(nodes)
            for leaf, slope in gradient(node).items()
            if leaf in column
        }
        matrix = np.zeros((len(nodes), len(among)))
        for (i, j), value in zip(entries, evaluate(list(entries.values()), self.at_rest), strict=True):
            if not np.isfinite(value):
                raise ComputationError(
                    f"a derivative in {among[j].name} is not finite at the steady state; look for a root, "
                    "power or logarithm of zero"
                )
            matrix[i, j] = value
        return matrix * self.units(among)

    def comparable(self, slopes: Floats, among: Sequence[Expr]) -> Floats:
        """Slopes free of the units of both variables and equations: each row's largest is 1."""
        scaled = slopes * self.sizes(among)
        largest = np.abs(scaled).max(axis=1, initial=0, keepdims=True)
        return scaled / np.where(largest > 0, largest, 1)

    def label(self, leaf: Expr) -> str:
        return f"log({leaf})" if leaf.name in self.logs else str(leaf)

    def text(self, leaf: Expr) -> str:
        level = self.at_rest(leaf)
        if leaf.name in self.logs:
            return self.label(leaf) if level == 1 else f"log({leaf}/{level:.6g})"
        return f"({leaf} {'-' if level > 0 else '+'} {abs(level):.6g})" if level else str(leaf)


@dataclass(frozen=True, eq=False)
class LinearRules:
    """The deviations of `targets` are `coefficients @` those of `terms`."""

    deviations: Deviations
    targets: list[Expr]
    terms: list[Expr]
    coefficients: Floats

    def formulas(self, name: str, linked: ArrayLike = True) -> tuple[dict[Expr, Expr], dict[Expr, float]]:
        """Each target's level, and the values of the symbols in it.

        Coefficients are symbols, so that all calibrations share a kernel: even zeros, where `linked` is true.
        """
        logs, is_held = self.deviations.logs, np.logical_or(self.coefficients, linked)
        distances = [
            apply("log", leaf / steady(leaf.name)) if leaf.name in logs else leaf - steady(leaf.name)
            for leaf in self.terms
        ]
        formulas, values = {}, {}
        for i, target in enumerate(self.targets):
            rest, weights = (
                symbol(f"{name} {i}"),
                {j: symbol(f"{name} {i} {j}") for j in np.flatnonzero(is_held[i])},
            )
            values[rest] = self.deviations.at_rest(target)
            values |= {weight: self.coefficients[i, j] for j, weight in weights.items()}
            change = total(weight * distances[j] for j, weight in weights.items())
            formulas[target] = rest * apply("exp", change) if target.name in logs else rest + change
        return formulas, values

    def tidied(self, linked: ArrayLike = True) -> "LinearRules":
        """With zeros for the coefficients that are rounding error; more readily where `linked` is false."""
        scaled = np.abs(self.coefficients) * self.deviations.sizes(self.terms)
        noise = np.where(linked, 1e-13, NEGLIGIBLE) * scaled.max(axis=1, initial=0, keepdims=True)
        return replace(self, coefficients=np.where(scaled > noise, self.coefficients, 0))


def sum_as_text(weights: Floats, terms: Sequence[str]) -> str:
    """A weighted sum, in which an empty term stands for 1."""
    text = ""
    for weight, term in zip(weights, terms, strict=True):
        if weight:
            product = f"{abs(weight):.6g}*{term}".removesuffix("*").removeprefix("1*")
            text += f" {'-' if weight < 0 else '+'} {product}"
    return text.strip().removeprefix("+ ") or "0"


def logs_for(model: Model, asked: bool | list[str]) -> tuple[str, ...]:
    """The variables that `logs` asks for, and the processes whose laws are linear in logarithms only."""
    named = logged(model, asked)
    return *named, *(
        name
        for name in model.structure.processes
        if name not in named
        and model.steady_values[name] > SMALLEST_POSITIVE
        and _is_linear(model, name, in_logs=True)
        and not _is_linear(model, name, in_logs=False)
    )


def _is_linear(model: Model, process: str, in_logs: bool) -> bool:
    """Whether the linearised law is still exact far from the steady state."""
    law, deviations = model.structure.processes[process], Deviations(model, [process] if in_logs else [])
    today = variable(process)
    moved = [
        today,
        *(leaf for leaf in law.dated if leaf.op == "shock" or (leaf.name == process and leaf.shift)),
    ]
    (slopes,) = deviations.slopes([law.residual], moved)
    if not slopes[0]:
        return False
    steps = 0.1 * deviations.sizes(moved) / np.sqrt(np.arange(2, len(moved) + 2))
    steps[0] = -slopes[1:] @ steps[1:] / slopes[0]
    with np.errstate(over="ignore"):
        levels = {
            leaf: model.at_rest(leaf) * np.exp(step)
            if leaf.name in deviations.logs
            else model.at_rest(leaf) + step
            for leaf, step in zip(moved, steps, strict=True)
        }
    (there,) = evaluate([law.residual], lambda leaf: levels.get(leaf, model.at_rest(leaf)))
    (here,) = evaluate([law.residual], model.at_rest)
    return bool(abs(there - here) <= 1e-8 * np.abs(slopes * steps).sum())


def without_kinks(nodes: Sequence[Expr], deviations: Deviations) -> list[Expr]:
    """With the branch that holds at the steady state in place of each max, min, abs, sign and comparison."""
    new: dict[Expr, Expr] = {}
    for node in dependents(nodes, {leaf for leaf in leaves(*nodes) if leaf.is_dated}):
        args = [new.get(arg, arg) for arg in node.args]
        if node.op not in KINKS:
            new[node] = apply(node.op, *args) if args else node
            continue
        value, first, last = evaluate([node, args[0], args[-1]], deviations.at_rest)
        if node.op in ("max", "min"):  # at a tie, the branch whose derivative the linearisation takes
            new[node] = args[int((last < first) == (node.op == "min"))]
        else:
            new[node] = float(np.sign(first)) * args[0] if node.op == "abs" else number(value)
    return [new.get(node, node) for node in nodes]


def smooth_statics(deviations: Deviations) -> list[Equation]:
    """The equations without an expectation, on the branches that hold in the steady state."""
    equations = []
    for equation in static_equations(deviations.model.structure):
        gap = binding_gap(deviations.model, equation)
        left, right = without_kinks(
            [equation.left, equation.right] if gap is None else [gap, ZERO], deviations
        )
        equations.append(replace(equation, left=left, right=right, tags={}, bound=None))
    return equations


def binding_gap(model: Model, equation: Equation) -> Expr | None:
    """The distance from an mcp tag's bound, if that binds in the steady state and replaces the equation."""
    local = local_residual(equation)
    binds = local is not equation.residual and evaluate([local.args[0]], model.at_rest)[0]
    return local.args[1] if binds else None


def definitions_first(equations: Sequence[Equation], unknowns: Collection[Expr]) -> list[int]:
    """Positions: linear identities, then equations with one of `unknowns` alone on a side, then the rest."""

    def rank(equation: Equation) -> tuple[bool, ...]:
        is_linear = not any(leaf.is_dated for leaf in leaves(*gradient(equation.residual).values()))
        sides = ([leaf for leaf in leaves(side) if leaf.is_dated] for side in (equation.left, equation.right))
        return not is_linear, *(len(side) != 1 or side[0] not in unknowns for side in sides)

    return sorted(range(len(equations)), key=lambda position: rank(equations[position]))


def independent(rows: Floats, order: Sequence[int]) -> list[int]:
    """Those of `order` whose rows are independent of the rows before them. Entries are of about unit size."""
    chosen, basis = [], np.zeros((0, rows.shape[1]))
    for position in order:
        rest = rows[position]
        for _ in range(2):  # once more, for what rounding left
            rest = rest - basis @ rest @ basis
        if (size := np.linalg.norm(rest)) > NEGLIGIBLE:
            chosen.append(position)
            basis = np.vstack([basis, rest / size])
    return chosen
