"""A planner's problem: a reward and a discount factor, checked against the model's own equations."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.kernels.newton import needed_roots
from hpcdsge.kernels.period import PeriodSystem, with_controls
from hpcdsge.kernels.resting import typical_size
from hpcdsge.model.evaluation import evaluate
from hpcdsge.model.expression import Expr, leaves, variable
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.options import Options

_MISMATCH = 1e-6


class PlannerOptions(Options):
    reward: str
    discount: str | float


@dataclass(frozen=True, eq=False)
class Planner:
    """V(s) = max reward + discount E V(s'), over `decisions`, subject to the static equations.

    Static optimality conditions may stay among the constraints, since the best plan satisfies them anyway.
    """

    model: Model
    system: PeriodSystem
    reward: Expr  # as written
    discount: Expr

    @cached_property
    def _relevant(self) -> set[Expr]:
        """The stocks that accumulate, and whatever they and the reward depend on, today or through states."""
        system = self.system
        stocks = system.states[: len(system.next_endogenous)]

        def sources(output: Expr) -> set[Expr]:
            roots = needed_roots(system.roots, [output])
            return set(leaves(output, *(residual for root in roots for residual in root.residuals)))

        needs = dict(zip(stocks, map(sources, system.next_endogenous), strict=True))
        for _ in stocks:
            needs = {stock: own.union(*(needs.get(leaf, ()) for leaf in own)) for stock, own in needs.items()}
        first = sources(system.resolve([self.reward])[0]) | {leaf for leaf in stocks if leaf in needs[leaf]}
        return first.union(*(needs.get(leaf, ()) for leaf in first))

    @cached_property
    def stocks(self) -> list[int]:
        """The endogenous states that matter to the plan, by position. One kept for a growth rate does not."""
        count = self.model.structure.endogenous_state_count
        return [row for row, leaf in enumerate(self.system.states[:count]) if leaf in self._relevant]

    @cached_property
    def decisions(self) -> list[Expr]:
        return [control for control in self.system.controls if control in self._relevant]

    @cached_property
    def prices(self) -> list[Expr]:
        """The other controls, such as an interest rate or a multiplier, which follow from the plan."""
        return [control for control in self.system.controls if control not in self._relevant]

    @cached_property
    def typical_gain(self) -> float:
        """The value of the steady state's stocks at their shadow prices: a scale for differences in value."""
        return float(np.abs(_Expansion(self).shadow_prices[0]).sum())


def objective_of(model: Model, reward: str, discount: str | float) -> tuple[Expr, Expr]:
    """The reward and the discount that the options state."""
    gain, factor = _parsed(model, reward, "reward"), _parsed(model, str(discount), "discount")
    gain_at_rest, factor_at_rest = evaluate([gain, factor], model.at_rest)
    if not 0 < factor_at_rest < 1:
        cause = f"the discount '{discount}' is {factor_at_rest:g}, not between 0 and 1"
        raise OptionError(cause, key=("discount",))
    if not np.isfinite(gain_at_rest):
        raise OptionError(
            f"the reward '{reward}' is not finite in the steady state; where a power utility's exponent is "
            "zero, write the logarithm",
            key=("reward",),
        )
    return gain, factor


def mismatch(reward: str, discount: str | float, fault: str) -> OptionError:
    return OptionError(
        f"the reward '{reward}' with the discount '{discount}' does not match the model's Euler equation: "
        f"{fault}. Correct them; if taxes, frictions or externalities distort the economy, no planner's "
        "problem describes it, and a method that works from the equations, such as fem, does",
        key=("reward",),
    )


@lru_cache(maxsize=16)
def planner_of(model: Model, reward: str, discount: str | float) -> Planner:
    """The problem that the options state, or an OptionError if its solution would not be the model's."""
    (gain, factor), system = objective_of(model, reward, discount), with_controls(model)
    planner = Planner(model, system, gain, system.resolve([factor])[0])
    exogenous = system.states[model.structure.endogenous_state_count :]
    if any(leaf.is_dated and leaf not in exogenous for leaf in leaves(planner.discount)):
        raise OptionError("the discount may hold only parameters and exogenous variables", key=("discount",))
    if not planner.decisions or not planner.stocks:
        raise mismatch(reward, discount, "it leaves no choice between today and later")
    if fault := _Expansion(planner).fault():
        raise mismatch(reward, discount, fault)
    return planner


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
            raise OptionError(cause, key=(option,))
    return expression


class _Expansion:
    """The planner's optimality conditions near the steady state, along the model's first-order solution.

    With reward u, next stocks g and shadow prices p(s) = ∂V/∂stocks, they are, over stocks and decisions,
    ∂u + discount ∂g' E p(s') = (p, 0). Everything is measured in units of its typical size.
    """

    def __init__(self, planner: Planner) -> None:
        model, system = planner.model, planner.system
        self.planner, self.inputs = planner, [*system.states, *planner.decisions]
        self.margins = [*planner.stocks, *range(len(system.states), len(self.inputs))]
        functions = [*system.resolve([planner.reward]), *(system.next_endogenous[i] for i in planner.stocks)]
        functions[1:] = [planner.discount * stock for stock in functions[1:]]

        def define() -> tuple[list[Expr], list[Expr]]:
            slopes = [slope for i in self.margins for slope in system.derivatives(functions, self.inputs[i])]
            return self.inputs, slopes + [d for leaf in self.inputs for d in system.derivatives(slopes, leaf)]

        kernel = system.kernel((_Expansion, planner.reward, planner.discount), define)
        values = kernel.bind(model)(np.array([[model.at_rest(leaf)] for leaf in self.inputs]))
        self.sizes = np.array(evaluate([typical_size(leaf) for leaf in self.inputs], model.at_rest), float)
        # (1 + inputs, margins, functions): the slopes, then their derivatives in each input.
        units = np.r_[1, self.sizes][:, None, None] * self.sizes[self.margins, None]
        table = values.reshape(-1, len(self.margins), len(functions)) * units
        table[..., 1:] /= self.sizes[planner.stocks]
        self.slopes, self.curvatures = table[0], table[1:]
        self.envelope = np.eye(len(self.margins), len(planner.stocks))

    @cached_property
    def shadow_prices(self) -> tuple[Floats, float]:
        return _fit(self.envelope - self.slopes[:, 1:], self.slopes[:, 0])

    def fault(self) -> str | None:
        if not (np.isfinite(self.slopes).all() and np.isfinite(self.curvatures).all()):
            return "it has no finite derivatives in the steady state"
        prices, miss = self.shadow_prices
        if not miss < _MISMATCH:
            return "the planner would not stay in the model's steady state"

        model, count = self.planner.model, len(self.planner.model.states)
        linear, scale = first_order(model), self.sizes[:count]
        rows = [model.structure.all_variables.index(leaf.name) for leaf in self.planner.decisions]
        along = np.vstack([np.eye(count), linear.policy[rows] * scale / self.sizes[count:, None]])
        transition = linear.transition * scale / scale[:, None]
        hessian = (self.curvatures @ np.r_[1, prices]).T
        equations = np.kron(self.envelope, np.eye(count)) - np.kron(self.slopes[:, 1:], transition.T)
        responses, miss = _fit(equations, (hessian @ along).ravel(), np.abs(prices).max())
        if not miss < _MISMATCH:
            return "it has the same steady state, but the planner would respond differently near it"

        chosen = slice(len(prices), None)
        moves, bend = self.slopes[chosen, 1:], responses.reshape(-1, count)[:, self.planner.stocks]
        (factor,) = evaluate([self.planner.discount], model.at_rest)
        curvature = hessian[chosen, count:] + moves @ bend @ moves.T / factor
        if np.linalg.eigvalsh(curvature + curvature.T).max() >= 0:
            return "the model's decisions are not its maximum, so check its sign"
        return None


def _fit(matrix: Floats, target: Floats, floor: float = 0.0) -> tuple[Floats, float]:
    """The least-squares solution, and its largest miss relative to the largest term."""
    solution = np.linalg.lstsq(matrix, target)[0].astype(float)
    size = max(np.abs(target).max(), np.abs(matrix * solution).max(), floor)
    return solution, float(np.abs(matrix @ solution - target).max() / size) if size else np.inf
