"""The options that say what welfare is, and the states from which it is measured."""

import numpy as np
from pydantic import Field

from hpcdsge.errors import OptionError, warn
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.lookup import expression_of, states_from
from hpcdsge.simulation.welfare import Simulation, needs_only_first_order
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, leaves


class Preferences(Simulation):
    reward: str | None = None
    discount: str | float | None = None
    value: str | None = None  # in place of those two: welfare as the file itself defines it
    start: dict[str, float] = Field(default_factory=dict)

    def sum_in(self, model: Model) -> tuple[Expr, Expr]:
        """The reward and the discount. A value is a reward that has no future."""
        if self.value is not None:
            if self.reward is not None or self.discount is not None:
                raise OptionError("give either 'value', or 'reward' and 'discount'", key=("value",))
            reward, discount = _parsed(model, self.value, "value"), ZERO
        else:
            reward, discount = (self._given(model, option) for option in ("reward", "discount"))
        level, factor = evaluate([reward, discount], model.steady_value)
        if not 0 <= factor < 1:
            cause = f"the discount is {factor:g} in the steady state, and welfare needs one below 1"
            raise OptionError(cause, key=("discount",))
        if not np.isfinite(level):
            raise OptionError(
                "the reward is not finite in the steady state; where a power utility's exponent is zero, "
                "write the logarithm",
                key=("reward",),
            )
        return reward, discount

    def _given(self, model: Model, option: str) -> Expr:
        """By default, that of a planner whom the file describes."""
        if (text := getattr(self, option)) is None:
            if planner := model.file.planner:
                return planner.objective if option == "reward" else planner.discount
            text = model.defaults.get("methods", {}).get("vfi", {}).get(option)
        if text is None:
            raise OptionError(
                f'welfare needs the option \'{option}\', as in reward = "log(c)" and discount = "beta"; or '
                "'value', if the file defines welfare",
                key=(option,),
            )
        return _parsed(model, str(text), option)

    def start_in(self, model: Model, base: Model | None = None) -> Floats:
        """The states that match `base`'s start. Those that it lacks, such as multipliers, are steady."""
        base = base or model
        named = zip(base.structure.states, states_from(base, self.start, "start"), strict=True)
        given = {state.leaf: level for state, level in named if state.name in self.start}
        steady = {**model.steady_values, **base.steady_state}
        own = (state.leaf for state in model.structure.states)
        return np.array([given.get(x, steady.get(x.name, model.steady_value(x))) for x in own], float)


def _parsed(model: Model, text: str, option: str) -> Expr:
    expression = expression_of(model, text, option, leads=1)
    for leaf in leaves(expression):
        if leaf.op == "shock" and leaf.shift > 0:
            cause = f"the {option} can hold next period's variables, but not the shock {leaf!r}"
            raise OptionError(cause, key=(option,))
        if leaf.op == "variable" and leaf.name not in model.structure.all_variables:
            cause = f"'{leaf.name}' grows; write the {option} in ratios, and put the growth in the discount"
            raise OptionError(cause, key=(option,))
    return expression


def warn_if_local(solution: Solution, own: tuple[Expr, Expr]) -> None:
    """Warn of a solution that misses what risk does to welfare."""
    is_linear = solution.method == "perturbation" and solution.options["order"] == 1
    is_linear |= solution.method in ("eigen", "lq")
    if is_linear and not needs_only_first_order(solution.model, (own,)):
        warn(
            "a first-order solution misses how risk moves the means, which matters to welfare as much as the "
            "variances do, so it cannot rank policies; solve at order 2 or globally"
        )
