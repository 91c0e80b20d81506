"""A perturbation's terms up to the second order, in Dynare's arguments: last period's states and the shocks.

Our rules are y = g(k(−1), z), in this period's exogenous states z = h(z(−1), e). Dynare's compose them.
"""

from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.spelling import spelt_out
from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import Monomials

_MOST_CURVATURES = 10_000_000
# Dynare orders its variables by these kinds.
KINDS = STATIC, BACKWARD, MIXED, FORWARD = range(4)


def decision_rules(solution: PerturbationSolution) -> xr.Dataset:
    """y = steady_state + rule_correction + rule_slope @ x + x @ rule_curvature @ x / 2, in arguments x."""
    rules, model = solution.rules, solution.model
    structure, split, count = model.structure, rules.endogenous_count, len(model.states)
    longest: dict[str, int] = {}
    leading = set()
    for leaf in (leaf for equation in structure.equations for leaf in equation.dated):
        longest[leaf.name] = min(longest.get(leaf.name, 0), leaf.shift)
        leading |= {leaf.name} if leaf.shift > 0 else set()

    def kind_of(name: str) -> int:
        if longest.get(name, 0) < 0:
            return MIXED if name in leading else BACKWARD
        return FORWARD if name in leading else STATIC

    lags = [state.leaf.at(state.leaf.shift - state.is_exogenous) for state in structure.states]
    places = {name: place for place, name in enumerate((*structure.all_variables, *structure.shocks))}
    kept = [row for row, leaf in enumerate(lags) if leaf.shift >= longest.get(leaf.name, 0)]
    kept.sort(
        key=lambda row: (
            (leaf := lags[row]).op == "shock",
            -leaf.shift,
            kind_of(leaf.name),
            places[leaf.name],
        )
    )
    names = [spelt_out(structure, f"{lags[row].name}({lags[row].shift})") for row in kept]
    kept += range(count, count + len(structure.shocks))

    # The states' derivatives in the arguments, in the rules' coordinates and then in the file's units.
    law_slopes, law_curvatures = _derivatives(rules.laws, rules.law_basis, rules.order)
    to_states = np.eye(count, count + len(structure.shocks))
    to_states[split:, split:] = law_slopes
    units = np.r_[np.where(rules.states.in_logs, 1, rules.states.scale), np.ones(len(structure.shocks))]
    selection = np.diag(1 / units)[:, kept]
    to_states, own = to_states @ selection, slice(len(model.variables))
    scale = np.where(rules.variables.in_logs, 1, rules.variables.scale)[own]
    has_curvature = rules.order > 1 and len(model.variables) * max(len(kept), count) ** 2 <= _MOST_CURVATURES
    slopes, curvatures = _derivatives(rules.policy[:, own] * scale, rules.basis, 1 + has_curvature)
    arrays: dict[str, Any] = {
        "argument": np.array([*names, *structure.shocks], str),
        "timing": ("variable", np.array([*map(kind_of, model.variables)], np.int8)),
        "rule_slope": (("variable", "argument"), slopes[:, :count] @ to_states),
    }
    if curvatures is not None:
        total = to_states.T @ curvatures[:, :count, :count] @ to_states
        if law_curvatures is not None:
            total += np.tensordot(
                slopes[:, split:count], selection[split:].T @ law_curvatures @ selection[split:], 1
            )
        arrays["other_argument"] = arrays["argument"]
        arrays["rule_curvature"] = ("variable", "argument", "other_argument"), total
        arrays["rule_correction"] = "variable", curvatures[:, count, count] / 2
    return xr.Dataset(arrays)


def _derivatives(polynomial: Floats, basis: Monomials, order: int) -> tuple[Floats, Floats | None]:
    """The (outputs, arguments) and, if there are any, the (outputs, arguments, arguments) at zero."""
    first = slice(1, 1 + basis.variables)
    if order < 2 or len(polynomial) <= first.stop:
        return polynomial[first].T, None
    return polynomial[first].T, np.moveaxis(polynomial[basis.times[first]], 2, 0) * (
        1 + np.eye(basis.variables)
    )
