"""Perturbation of any order around the deterministic steady state, in levels or in logarithms."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hpcdsge import options as checked
from hpcdsge.errors import warn
from hpcdsge.methods.linear.kinks import warn_of_kinks
from hpcdsge.methods.linear.logs import logged
from hpcdsge.methods.perturbation.memory import require_memory
from hpcdsge.methods.perturbation.rules import DecisionRules, extreme_units, linear_rules
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend

TOLERABLE_ROUNDING = 1e-4


class Options(checked.Options):
    order: Annotated[int, Field(ge=1, le=60)] = 1
    logs: bool | list[str] = False


def check(model: Model, options: Options, backend: Backend) -> None:
    logged(model, options.logs)
    if options.order > 1:
        require_memory(model, options.order)
        model.shocks.standard_moments(options.order)


def splits(model: Model, options: Options) -> bool:
    return False


def solve(model: Model, options: Options, backend: Backend) -> PerturbationSolution:
    """Solve a model by perturbation around its deterministic steady state.

    With states s, variables y and next period's innovations ε', the equilibrium conditions are

        E[f(s, y, s', y')] = 0,    y = g(s, σ),    s' = h(s, σ, σε').

    σ scales the future shocks: it is 0 in the deterministic steady state and 1 in the model itself. The
    solution is the Taylor polynomial of g and h in (s, σ) at the steady state. Its first-order terms come
    from `first_order`, and the others from `higher_orders.extend`.

    Parameters
    ----------
    model : Model
    options : Options
        `order` is the degree of the polynomial. `logs` lists the variables that are expanded in logarithms,
        or is True for all that are positive in the steady state.
    backend : Backend
        Not used.

    Returns
    -------
    PerturbationSolution

    Raises
    ------
    StabilityError
        If the Blanchard–Kahn conditions fail, or the linearised equations are singular.
    ComputationError
        If an equation has no finite derivative of some order at the steady state.

    References
    ----------
    Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006), Journal of Economic Dynamics and Control 30.
    """
    logs = logged(model, options.logs)
    rules = linear_rules(model, logs, extreme_units(model, logs))
    if options.order > 1:
        from hpcdsge.methods.perturbation.higher_orders import extend

        rules = extend(rules, options.order)
    warn_of_kinks(model.structure, "perturbation")
    _warn_of_rounding(model, options.order)
    return PerturbationSolution(rules)


def restore(model: Model, options: Options, dataset: Dataset) -> PerturbationSolution:
    names = model.structure.all_variables
    logs = tuple(names[i] for i in np.flatnonzero(dataset["in_logs"].values))
    laws = dataset["laws"].values if "laws" in dataset else np.zeros((1 + len(model.shocks.names), 0))
    units = dict(zip(names, dataset["unit"].values.tolist(), strict=True)) if "unit" in dataset else None
    return PerturbationSolution(
        DecisionRules(model, options.order, logs, dataset["policy"].values, laws, units)
    )


def _warn_of_rounding(model: Model, order: int) -> None:
    """Warn if large terms of the states' transition matrix T cancel, so that rounding error grows quickly.

    The spectral radius of |T| measures that cancellation, whatever the states' units. Each order multiplies
    the rounding error by about its square.
    """
    sizes = np.abs(first_order(model).transition)
    cancellation = np.abs(np.linalg.eigvals(sizes)).max(initial=0)
    if cancellation > (TOLERABLE_ROUNDING / np.finfo(float).eps) ** (0.5 / order):
        names = [
            name for name, own in zip(model.states, np.diag(sizes), strict=True) if own > cancellation / 10
        ]
        warn(
            f"rounding may spoil perturbation of order {order}: the states' transition has terms of about "
            f"{cancellation:.2g} that offset one another. Use a lower order, or restate {', '.join(names)} "
            "so that they do not move together, as with net worth in place of assets and debt"
        )
