"""The reward and the discount of a planner, as options state them."""

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves, variable


def objective_of(model: Model, reward: str, discount: str | float) -> tuple[Expr, Expr]:
    """Parse the options `reward` and `discount`, and check their values in the steady state."""
    utility, factor = _parsed(model, reward, "reward"), _parsed(model, str(discount), "discount")
    steady_utility, steady_factor = evaluate([utility, factor], model.steady_value)
    if not 0 < steady_factor < 1:
        cause = f"the discount '{discount}' is {steady_factor:g}, not between 0 and 1"
        raise OptionError(cause, key=("discount",))
    if not np.isfinite(steady_utility):
        raise OptionError(
            f"the reward '{reward}' is not finite in the steady state; where a power utility's exponent is "
            "zero, write the logarithm",
            key=("reward",),
        )
    return utility, factor


def is_exogenous(model: Model, expression: Expr) -> bool:
    return not any(leaf.is_dated and leaf.name in model.structure.endogenous for leaf in leaves(expression))


def mismatch(reward: str, discount: str | float, fault: str) -> OptionError:
    """The error for a reward and a discount that do not give the model's Euler equation."""
    return OptionError(
        f"the reward '{reward}' with the discount '{discount}' does not match the model's Euler equation: "
        f"{fault}. Correct them; if taxes, frictions or externalities distort the economy, no planner's "
        "problem describes it, and a method that works from the equations, such as fem, does",
        key=("reward",),
    )


def _parsed(model: Model, text: str, option: str) -> Expr:
    structure = model.structure
    allowed = {*(state.leaf for state in structure.states), *map(variable, structure.all_variables)}
    try:
        expression = model.expression(text, option)
    except OptionError as error:
        raise OptionError(error.cause, key=(option,)) from None
    for leaf in leaves(expression):
        if leaf.is_dated and leaf not in allowed:
            cause = f"the {option} holds {leaf!r}, which is neither one of today's variables nor a state"
            if option == "discount" and leaf.shift > 0:
                cause += "; date that factor today, and multiply the reward by it as well"
            raise OptionError(cause, key=(option,))
    return expression
