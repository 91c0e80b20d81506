"""Models with a jump or a kink inside an expectation, each with a variable q that is known in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize
from scipy.stats import norm

from hpcdsge.model.model import Model
from tests.support.closed_forms import model_from


class Case(NamedTuple):
    variables: str
    equations: str
    at: dict[str, list[float]]  # some states
    exact: Callable[..., np.ndarray]  # of those states
    shocks: str = "e"
    more: str = ""

    def model(self, **arguments) -> Model:
        sizes = "".join(f"var {name}; stderr 1;" for name in self.shocks.split())
        return model_from(
            f"var q {self.variables}; varexo {self.shocks}; model; {self.equations} end;"
            f"shocks; {sizes} end; {self.more}",
            **arguments,
        )

    def error(self, solution) -> float:
        """The largest error in q, over the largest q."""
        states = {name: np.array(levels) for name, levels in self.at.items()}
        exact = self.exact(**states)
        return float(np.abs(solution.policy(**states)["q"] - exact).max() / np.abs(exact).max())


def call(mean, std, strike):
    """E max(x − strike, 0) for a normal x."""
    return std * norm.pdf((mean - strike) / std) + (mean - strike) * norm.cdf((mean - strike) / std)


def black(mean, std, strike):
    """E max(exp(x) − strike, 0) for a normal x."""
    d = (mean - np.log(strike)) / std
    return np.exp(mean + std**2 / 2) * norm.cdf(d + std) - strike * norm.cdf(d)


def _present_value(payoff, z):
    """Of payoff(mean, std) in each later period, when z follows `AR`."""
    horizons = np.arange(1, 400)[:, None]
    return (0.9**horizons * payoff(0.8**horizons * z, 0.1 * np.sqrt((1 - 0.64**horizons) / 0.36))).sum(axis=0)


def _regimes(s):
    odds = np.array([[0.95, 0.05], [0.2, 0.8]])
    return np.linalg.solve(np.eye(2) - 0.97 * odds, 0.97 * odds @ [1, 0.7])[s.astype(int)]


def _bond(z):
    """Part of the debt 0.8/q is lost if income falls short of it."""

    def excess(q, mean):
        return 0.95 - 0.1 * norm.cdf(np.log(0.8 / q), mean, 0.1) - q

    return np.array([optimize.brentq(excess, 0.8, 1, (0.8 * each,)) for each in z])


def _option_after_disaster(z):
    return sum(p * black(0.8 * z + jump, 0.1, 0.9) for p, jump in ((norm.cdf(-2), -0.3), (norm.sf(-2), 0)))


def _both_low(z, x):
    return np.array(
        [
            integrate.quad(
                lambda e, a=a, b=b: norm.pdf(e) * norm.cdf((-5 * b - 0.6 * e) / 0.8), -9, -1 - 8 * a
            )[0]
            for a, b in zip(z, x, strict=True)
        ]
    )


_SEARCHING = optimize.brentq(lambda q: 0.6 + 0.9 * (q + 10 * black(0, 0.3, q / 10)) - q, 5, 50)
AR, Z = "z = 0.8*z(-1) + 0.1*e;", {"z": [-0.2, 0.0, 0.13]}
TWO = {"z": [-0.2, 0.0, 0.13], "x": [0.1, 0.0, -0.05]}
CASES = {
    "disaster": Case(
        "z",
        "z = 0.8*z(-1) + log(0.7)*(e < -2.3263478740408408); q = 0.97*exp(-4*(z(+1) - z));",
        {"z": [0.0, -0.35]},
        lambda z: 0.97 * np.exp(0.8 * z) * (0.99 + 0.01 * 0.7**-4),
    ),
    "very rare disaster": Case(
        "z d",
        "d = (u > 3.9); z = 0.8*z(-1) + 0.02*e - d; q = 0.97*exp(-6*(z(+1) - z));",
        {"z": [0.0, -1.0], "d": [0, 1]},
        lambda z, d: 0.97 * np.exp(1.2 * z + 0.0072) * (norm.cdf(3.9) + norm.sf(3.9) * np.exp(6)),
        "e u",
    ),
    "regimes": Case(
        "s",
        "s = (e < -1.6448536269514729*(1 - s(-1)) + 0.8416212335729143*s(-1));"
        "q = 0.97*(q(+1) + 1 - 0.3*s(+1));",
        {"s": [0.0, 1.0]},
        _regimes,
    ),
    "varying disaster risk": Case(
        "z g",
        f"{AR} g = -0.3*(u < -2 + 3*z(-1)); q = 0.97*exp(-4*g(+1));",
        Z | {"g": [0, 0, 0]},
        lambda z, g: 0.97 * (1 + norm.cdf(-2 + 3 * z) * np.expm1(1.2)),
        "e u",
    ),
    "abs": Case("z", f"{AR} q = abs(z(+1));", Z, lambda z: call(0.8 * z, 0.1, 0) + call(-0.8 * z, 0.1, 0)),
    "sign of a shock": Case(
        "z",
        f"{AR} q = 1 + z + sign(e(+1) - 0.5);",
        Z | {"aux1": [1, -1, 1]},
        lambda z, aux1: z + 2 * norm.sf(0.5),
    ),
    "call": Case(
        "z", f"{AR} q = 0.9*max(exp(z(+1)) - 1.05, 0);", Z, lambda z: 0.9 * black(0.8 * z, 0.1, 1.05)
    ),
    "claim on recessions": Case(
        "z low",
        f"{AR} low = (z < -0.1); q = 0.9*(q(+1) + low(+1));",
        Z,
        lambda z: _present_value(lambda mean, std: norm.cdf(-0.1, mean, std), z),
    ),
    "payoff defined elsewhere": Case(
        "z s pay",
        f"{AR} s = exp(z); pay = max(s - 1.05, 0); q = 0.9*(q(+1) + pay(+1));",
        Z,
        lambda z: _present_value(lambda mean, std: black(mean, std, 1.05), z),
    ),
    "corridor": Case(
        "z",
        f"{AR} q = (z(+1) > -0.01)*(z(+1) <= 0.02)*exp(z(+1));",
        Z,
        lambda z: (
            np.exp(0.8 * z + 0.005) * np.diff(norm.cdf([[-0.01], [0.02]], 0.8 * z + 0.01, 0.1), axis=0)[0]
        ),
    ),
    "both tails": Case(
        "z",
        f"{AR} q = (z(+1)^2 < 0.04);",
        Z,
        lambda z: norm.cdf(0.2, 0.8 * z, 0.1) - norm.cdf(-0.2, 0.8 * z, 0.1),
    ),
    "spread of two": Case(
        "z x",
        f"{AR} x = 0.5*x(-1) + 0.1*u; q = 0.9*max(z(+1) - x(+1), 0);",
        TWO,
        lambda z, x: 0.9 * call(0.8 * z - 0.5 * x, 0.1 * np.sqrt(2 - 2 * 0.6), 0),
        "e u",
        "shocks; corr e, u = 0.6; end;",
    ),
    "two correlated thresholds": Case(
        "z x",
        f"{AR} x = 0.5*x(-1) + 0.1*u; q = (z(+1) < -0.1)*(x(+1) < 0);",
        TWO,
        _both_low,
        "e u",
        "shocks; corr e, u = 0.6; end;",
    ),
    "option after a disaster": Case(
        "z",
        "z = 0.8*z(-1) + 0.1*e - 0.3*(u < -2); q = 0.95*max(exp(z(+1)) - 0.9, 0);",
        Z,
        lambda z: 0.95 * _option_after_disaster(z),
        "e u",
    ),
    "option on a price": Case(
        "z p",
        f"{AR} p = 0.9*(p(+1) + 1 + z(+1)); q = 0.9*max(p(+1) - 9.1, 0);",
        Z,
        lambda z: 0.9 * call(9 + 0.72 / 0.28 * 0.8 * z, 0.072 / 0.28, 9.1),
    ),
    "job search": Case(
        "v",
        "v = max(10*exp(0.3*e), q); q = 0.6 + 0.9*v(+1);",
        {"e": [-1.0, 0.0]},
        lambda e: _SEARCHING,
        more="initval; v = 10; q = 9.6; end;",
    ),
    "job search in one equation": Case(
        "",
        "q = max(10*exp(0.3*e), 0.6 + 0.9*q(+1));",
        {"e": [-1.0, 0.0]},
        lambda e: _SEARCHING,
        more="initval; q = 10; end;",
    ),
    "job search by a tag": Case(
        "w",
        "w = 10*exp(0.3*e); [mcp='q > w'] q = 0.6 + 0.9*q(+1);",
        {"w": [8.0, 10.0]},
        lambda w: _SEARCHING,
        more="initval; q = 10; w = 10; end;",
    ),
    "default": Case(
        "z b",
        "z = 0.8*z(-1) + 0.1*e; b = 0.8/q; q = 0.95 - 0.1*(exp(z(+1)) < b);",
        {"z": [-0.2, 0.0, 0.13]},
        _bond,
        more="initval; q = 0.95; b = 0.6; end;",
    ),
}
