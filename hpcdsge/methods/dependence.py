"""Which states and shocks can move an expression, today or later."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hpcdsge.kernels.expectations import Expectations
from hpcdsge.kernels.period import PeriodSystem
from hpcdsge.model.shocks import Shocks
from hpcdsge.symbolic.expression import Expr, variable


def causes(system: PeriodSystem, expectations: Expectations, effects: Iterable[Expr]) -> set[Expr]:
    """The variables and shocks on which `effects` depend, through the period system and the processes."""
    sources: dict[Expr, tuple[Expr, ...]] = {
        **{leaf: (formula,) for leaf, formula in system.formulas},
        **{leaf: root.residuals for root in system.roots for leaf in root.unknowns},
        **{variable(name): (law.residual,) for name, law in system.structure.processes.items()},
        **{item.symbol: (item.integrand,) for item in expectations.items if item.is_exogenous},
    }
    found: set[Expr] = set()
    waiting = list(effects)
    while waiting:  # each node once, since the formulas of a chain hold one another
        node = waiting.pop()
        if node not in found:
            found.add(node)
            waiting += [node.at(min(node.shift + 1, 0))] if node.shift else sources.get(node, node.args)
    return {node for node in found if not node.args and node.op != "number"}


def only_among(shocks: Shocks, found: set[Expr]) -> Shocks:
    """The shocks, with no variance in those not in `found`, so that a quadrature spends no nodes on them."""
    names = {leaf.name for leaf in found if leaf.op == "shock"}
    matters = np.array([name in names for name in shocks.names], bool)
    return replace(shocks, covariance=shocks.covariance * np.outer(matters, matters))
