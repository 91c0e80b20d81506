"""Pruned moments up to order 3 under Gaussian shocks, at a cost of the fourth power of the states.

Let ξ be the states' first-order effects, with next period's shocks if those enter nonlinearly, and x₂ and x₃
the effects of orders 2 and 3. A polynomial of the Gaussian ξ is a sum of Hermite polynomials, written :ξξ:
and :ξξξ: (Wick products). Those of degree k, with linear filters of them, form the Wiener chaos of degree k,
and different chaoses are uncorrelated. The pruned system splits among them as follows:

    x₂ = mean + q        chaos 2:  :ξξ:, q
    q ⊗ ξ = s + p        chaos 3:  :ξξξ:, s, r
    x₃ = r + v           chaos 1:  ξ, p, v

So each autocovariance is the sum of three, one from each chaos.
"""

from typing import NamedTuple

import numpy as np

from hpcdsge.methods.perturbation.state_space import StateSpace
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.chaos import Blocks, Chaos, powers
from hpcdsge.numerics.doubling import Squares, multiply_axes, solve_stein


def bytes_needed(system: StateSpace, outputs: int) -> int:
    width, order = system.basis.variables, system.basis.degree
    return 8 * 8 * ((outputs + system.states) * width**order + (system.states * width) ** (order - 1))


def moments(system: StateSpace, outputs: Floats, lags: int) -> tuple[Floats, Floats]:
    """Compute the ergodic moments of some outputs of the pruned system.

    Parameters
    ----------
    system : StateSpace
        Of order 3 or less, without unit roots.
    outputs : ndarray, shape (monomials, outputs)
        Polynomials over `system.basis`.
    lags : int

    Returns
    -------
    mean : ndarray, shape (outputs,)
    autocovariances : ndarray, shape (lags + 1, outputs, outputs)
    """
    xi = _FirstOrderEffects(system)
    y = xi.derivatives(outputs)
    first = powers(xi.transition, xi.variance, 1)
    if system.basis.degree == 1:
        return np.zeros(outputs.shape[1]), first.autocovariances([y.linear], lags)

    h = xi.derivatives(system.transition[:, system.nonlinear])
    decay = Squares(h.carried)
    mean = solve_stein(h.constant, [decay])
    second, (q_xi_xi,), q_q = powers(xi.transition, xi.variance, 2).with_filter([decay], [h.quadratic])
    autocovariances = second.autocovariances([y.quadratic, y.carried], lags)
    if system.basis.degree == 2:
        return y.constant + y.carried @ mean, autocovariances + first.autocovariances([y.linear], lags)

    nonlinear, width = len(mean), len(xi.variance)
    quadratic = h.quadratic.reshape(nonlinear, width, width)
    contractions = (2 * xi.transition[0] @ xi.variance @ quadratic).reshape(nonlinear * width, width)
    first, _, p_p = first.with_filter([decay, xi.transition], [contractions])
    first, *_ = first.with_filter([decay], [h.linear_at_third_order(mean), h.crossed])
    weights = [y.linear + y.linear_at_third_order(mean), y.crossed, y.carried]
    autocovariances += first.autocovariances(weights, lags)

    third, *_ = _cubes(xi, decay, h.quadratic, q_xi_xi, q_q, p_p).with_filter([decay], [h.cubic, h.crossed])
    autocovariances += third.autocovariances([y.cubic, y.crossed, y.carried], lags)
    return y.constant + y.carried @ mean, autocovariances


def second_order_mean(system: StateSpace) -> Floats:
    """The mean that `moments` gives at order 2, without the cost of the covariances. Shocks may be any."""
    xi = _FirstOrderEffects(system)
    y, h = xi.derivatives(system.outputs), xi.derivatives(system.transition[:, system.nonlinear])
    return y.constant + y.carried @ solve_stein(h.constant, [Squares(h.carried)])


class _Derivatives(NamedTuple):
    """A polynomial's weights, as (outputs, flattened symmetric tensor). Those above the order are empty."""

    linear: Floats  # on ξ
    carried: Floats  # on x₂ or x₃
    constant: Floats  # the mean of the quadratic terms in (ξ, σ)
    quadratic: Floats  # on :ξξ:
    crossed: Floats  # on x₂ ⊗ ξ
    cubic: Floats  # on :ξξξ:
    from_cubic: Floats  # on ξ, from the cubic terms in (ξ, σ)

    def linear_at_third_order(self, mean: Floats) -> Floats:
        """The weights on ξ in the third-order effect, given the mean of x₂."""
        outputs, width = self.linear.shape
        return self.from_cubic + mean @ self.crossed.reshape(outputs, len(mean), width)


class _FirstOrderEffects:
    def __init__(self, system: StateSpace) -> None:
        self._system = system
        basis, n = system.basis, system.states
        shocks = np.arange(n + 1, basis.variables)
        higher_terms = basis.starts[2] + np.flatnonzero(system.transition[basis.starts[2] :].any(axis=1))
        inside = basis.exponents[higher_terms][:, shocks].any(axis=0)
        self._variables = np.concatenate([np.arange(n), shocks[inside]])

        width, jacobian = len(self._variables), system.transition[basis.of_degree(1)].T
        transition, noise = np.zeros((width, width)), np.eye(width)
        transition[:n] = jacobian[:, self._variables]
        noise[:n, :n] = jacobian[:, shocks[~inside]] @ jacobian[:, shocks[~inside]].T
        self.transition = Squares(transition)
        self.variance = solve_stein(noise, [self.transition] * 2)

    def derivatives(self, polynomial: Floats) -> _Derivatives:
        system, outputs, width = self._system, polynomial.shape[1], len(self._variables)
        basis, nonlinear, risk = system.basis, system.nonlinear, system.states
        places = 1 + self._variables
        linear = polynomial[places].T
        empty: Floats = np.zeros(0)
        constant = quadratic = crossed = cubic = from_cubic = empty
        if basis.degree > 1:
            places, risk_squared = basis.times[places][:, self._variables], basis.times[1 + risk, risk]
            quadratic = _symmetric(polynomial, places)
            constant = polynomial[risk_squared] + quadratic @ self.variance.ravel()
        if basis.degree > 2:
            crossed = 2 * quadratic.reshape(outputs, width, width)[:, nonlinear]
            crossed = crossed.reshape(outputs, len(nonlinear) * width)
            cubic = _symmetric(polynomial, basis.times[places][:, :, self._variables])
            from_cubic = 3 * cubic.reshape(outputs, width, width**2) @ self.variance.ravel()
            from_cubic += polynomial[basis.times[risk_squared, self._variables]].T
        return _Derivatives(linear, linear[:, nonlinear], constant, quadratic, crossed, cubic, from_cubic)


def _symmetric(polynomial: Floats, places: Ints) -> Floats:
    """Coefficients as a flattened symmetric tensor: each is split equally among its monomial's entries."""
    places = places.ravel()
    return polynomial.T[:, places] / np.bincount(places)[places]


def _cubes(
    xi: _FirstOrderEffects, decay: Squares, quadratic: Floats, q_xi_xi: Floats, q_q: Floats, p_p: Floats
) -> Chaos:
    """The blocks :ξξξ: and s, from the covariances of lower chaoses; `quadratic` drives q."""
    nonlinear, width = len(q_q), len(xi.variance)
    cubes = powers(xi.transition, xi.variance, 3)
    # Besides pairing q with q and ξ with ξ, each ξ can pair with the other side's q.
    swapped = p_p.reshape(nonlinear, width, nonlinear, width).transpose(0, 3, 2, 1).reshape(p_p.shape)

    def contracted(cube: Floats, matrices: Floats, last: Floats) -> Floats:
        """Two axes of each cube against each of `matrices`, and the third times `last`."""
        result = matrices @ cube.reshape(len(cube), width**2, width) @ last.T
        return result.reshape(len(cube), nonlinear * width)

    def covary(weights: Blocks) -> Blocks:
        cubic, crossed = weights
        outputs = len(cubic)
        one = q_xi_xi.T @ (crossed.reshape(outputs, nonlinear, width) @ xi.variance)
        one = one.reshape(outputs, width, width, width)
        pairings = one + one.transpose(0, 1, 3, 2) + one.transpose(0, 3, 1, 2)
        with_s = multiply_axes(crossed, [q_q, xi.variance]) + crossed @ swapped
        return [
            cubes.covary([cubic])[0] + pairings.reshape(cubic.shape),
            with_s + 3 * contracted(cubic, q_xi_xi, xi.variance),
        ]

    drives = [*cubes.drives, lambda covariances: contracted(covariances[0], quadratic, xi.transition[0])]
    return Chaos([*cubes.decays, [decay, xi.transition]], drives, covary)
