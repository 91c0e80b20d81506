"""Constraints and kinks, which local methods replace by the branch that holds at the steady state."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.errors import warn
from hpcdsge.kernels.program import dependents
from hpcdsge.methods.linear.deviations import Deviations
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.model.timing import local_residual
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import KINKS, Expr, apply, leaves, number


def warn_of_kinks(structure: Structure, method: str) -> None:
    if kinked := [f"{each.name} (line {each.line})" for each in structure.equations if each.is_kinked]:
        warn(
            f"{method} ignores the constraint or kink in {', '.join(kinked)}: the branch that holds at "
            "the steady state is taken to hold always"
        )
    if chains := [each.tags["markov chain"] for each in structure.equations if "markov chain" in each.tags]:
        warn(
            f"{method} takes the Markov chain {', '.join(chains)} for an AR(1) process with the chain's "
            "mean, variance and autocorrelation; a global method solves with the chain itself"
        )


def without_kinks(nodes: Sequence[Expr], deviations: Deviations) -> list[Expr]:
    """With the branch that holds at the steady state in place of each max, min, abs, sign and comparison."""
    new: dict[Expr, Expr] = {}
    for node in dependents(nodes, {leaf for leaf in leaves(*nodes) if leaf.is_dated}):
        args = [new.get(arg, arg) for arg in node.args]
        if node.op not in KINKS:
            new[node] = apply(node.op, *args) if args else node
            continue
        value, first, last = evaluate([node, args[0], args[-1]], deviations.steady_value)
        if node.op in ("max", "min"):  # at a tie, the branch whose derivative the linearisation takes
            new[node] = args[int((last < first) == (node.op == "min"))]
        else:
            new[node] = float(np.sign(first)) * args[0] if node.op == "abs" else number(value)
    return [new.get(node, node) for node in nodes]


def binding_gap(model: Model, equation: Equation) -> Expr | None:
    """The distance from an mcp tag's bound, if that binds in the steady state and replaces the equation."""
    local = local_residual(equation)
    binds = local is not equation.residual and evaluate([local.args[0]], model.steady_value)[0]
    return local.args[1] if binds else None
