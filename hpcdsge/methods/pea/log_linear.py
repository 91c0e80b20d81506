"""The first-order solution's ergodic distribution, and which quantities stay positive in it."""

import numpy as np

from hpcdsge.kernels.steady_values import size_of
from hpcdsge.methods.bounds.scales import state_scales
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.doubling import Squares, solve_stein
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves, walk

ROUNDING = 1e-9
_FAR_FROM_ZERO = 5.0  # standard deviations
_LEAST_SPREAD = 0.01  # a direction is fitted if the standardised states spread this far along it


def loading(model: Model, leaf: Expr) -> Floats:
    """The first-order response of a dated leaf's expected value to each of today's states."""
    structure, solution = model.structure, first_order(model)
    states = [state.leaf for state in structure.states]
    if leaf.shift > 0:
        return loading(model, leaf.at(0)) @ solution.transition
    if leaf in states:
        return np.eye(len(states))[states.index(leaf)]
    return solution.policy[structure.all_variables.index(leaf.name)]


def gradient_of(model: Model, node: Expr) -> Floats:
    """The first-order response of an expression's expected value to each of today's states."""
    partials = gradient(node)
    values = evaluate(list(partials.values()), model.steady_value)
    return np.array(values) @ np.array([loading(model, leaf) for leaf in partials])


class LogLinear:
    """The first-order solution, and the ergodic distribution of the states `used`."""

    def __init__(self, model: Model, used: Ints, extra_covariance: Floats | None = None) -> None:
        self.model, solution = model, first_order(model)
        block, impact = np.ix_(used, used), solution.impact[used]
        noise = impact @ model.shocks.covariance @ impact.T
        self.covariance = np.zeros(solution.transition.shape)
        self.covariance[block] = solve_stein(noise, [Squares(solution.transition[block])] * 2)
        if extra_covariance is not None:
            self.covariance[block] += extra_covariance[block]
        self.std = np.sqrt(np.abs(np.diag(self.covariance)))
        self.moves = self.std > ROUNDING * state_scales(model)
        self._must_be_positive = _signed_variables(model)
        nodes = walk(equation.residual for equation in model.structure.equations)
        powers = (node.args[-1] for node in nodes if node.op in ("exp", "pow"))
        self._exponents = {leaf.name for leaf in leaves(*powers)}

    def std_of(self, loadings: Floats) -> float:
        return float(np.sqrt(abs(loadings @ self.covariance @ loadings)))

    def is_positive(self, leaf: Expr) -> bool:
        """Whether a variable is a positive quantity, and not itself a logarithm."""
        level = self.model.steady_value(leaf)
        if level > 0 and leaf.name in self._must_be_positive:
            return True
        std = self.std_of(loading(self.model, leaf))
        is_far_from_zero = level == size_of(self.model, leaf.name) > _FAR_FROM_ZERO * std
        return is_far_from_zero and leaf.name not in self._exponents

    def stays_positive(self, node: Expr) -> bool:
        """Whether the log-linear solution keeps an expression positive far out in the ergodic set."""
        moves = self.standard_points(200).T * self.std[:, None] * 1.5

        def value_of(leaf: Expr) -> Floats | float:
            level = self.model.steady_value(leaf)
            if not leaf.is_dated:
                return level
            change = loading(self.model, leaf) @ moves
            return level * np.exp(change / level) if self.is_positive(leaf) else level + change

        return not np.any(evaluate([node], value_of)[0] <= 0)

    def standard_points(self, count: int) -> Floats:
        """Standardised ergodic draws, (count, states), with directions of hardly any spread removed."""
        inverse = np.divide(1, self.std, out=np.zeros(len(self.std)), where=self.moves)
        variances, axes = np.linalg.eigh(self.covariance * np.outer(inverse, inverse))
        lengths = np.sqrt(np.where(variances > _LEAST_SPREAD**2, variances, 0))
        normals = np.random.default_rng(0).standard_normal((count, len(lengths)))
        return normals @ (axes * lengths).T * self.moves


def _signed_variables(model: Model) -> set[str]:
    """The variables that cannot cross zero: those in logarithms, roots or divisors, and their products."""

    def needs_sign(node: Expr) -> bool:
        if node.op != "pow":
            return node.op in ("log", "sqrt", "div")
        (power,) = evaluate(node.args[1:], model.steady_value)
        return bool(power < 0 or power % 1)

    equations = model.structure.equations
    nodes = filter(needs_sign, walk(equation.residual for equation in equations))
    signed = {f.name for node in nodes for f in _factors(node.args[node.op == "div"]) if f.is_dated}
    for equation in 2 * [equation for equation in equations if not equation.is_expectational]:
        unsigned = [
            factor
            for factor in _factors(equation.left, equation.right)
            if any(leaf.is_dated for leaf in leaves(factor)) and factor.name not in signed
            if factor.op != "exp" and not (factor.op == "pow" and needs_sign(factor))
        ]
        if len(unsigned) == 1 and unsigned[0].is_dated:
            signed.add(unsigned[0].name)
    return signed


def _factors(*products: Expr) -> list[Expr]:
    factors, waiting = [], list(products)
    while waiting:
        node = waiting.pop()
        if node.op in ("mul", "div"):
            waiting += node.args
        else:
            factors.append(node)
    return factors
