"""One economy, written in other units and in another order."""

import re
from typing import NamedTuple

import numpy as np

from tests.support.closed_forms import model_from


class Economy(NamedTuple):
    guesses: dict[str, float]
    equations: list[str]
    rest: str  # the parameters and the shocks

    def model(self, seed=None, digits=0, **arguments):
        """The model, and the number by which each variable is multiplied. Each is up to 10^±digits."""
        random, names = np.random.default_rng(seed), list(self.guesses)
        units = dict(zip(names, (10 ** random.uniform(-digits, digits, len(names))).tolist(), strict=True))

        def rescaled(found):
            return f"({found[0]}/{units[found[1]]!r})" if found[1] in units and digits else found[0]

        lines = []
        for count, equation in enumerate(self.equations, 1):
            weight = float(10 ** random.uniform(-digits, digits))
            left, right = re.sub(r"\b([a-z]\w*)(\([-+]\d\))?", rescaled, equation).split("=")
            lines.append(f"[name='eq{count}'] {weight!r}*({left}) = {weight!r}*({right});\n")
        if seed is not None:
            random.shuffle(lines)
            random.shuffle(names)
        guesses = "".join(f"{name} = {guess * units[name]!r};" for name, guess in self.guesses.items())
        text = f"var {' '.join(names)}; {self.rest}\nmodel;\n{''.join(lines)}end; initval; {guesses} end;"
        return model_from(text, **arguments), units


BUSINESS_CYCLE = Economy(
    {"c": 1, "k": 8, "l": 0.4, "y": 1, "z": 0, "g": 0.1, "growth": 0.01},
    [
        "1/c = 0.98/c(+1)*(0.36*y(+1)/k + 0.975)",
        "1.8*c/(1 - l) = 0.64*y/l",
        "y = exp(z)*k(-1)^0.36*l^0.64",
        "c + k + g = y + 0.975*k(-1)",
        "z = 0.9*z(-1) + e",
        "g = 0.02 + 0.8*g(-1) + u",
        "growth = log(y/y(-1))",
    ],
    "varexo e u; shocks; var e; stderr 0.01; var u; stderr 0.002; end;",
)
GROWTH = Economy(
    {"c": 1, "k": 3, "y": 1.5, "z": 0},
    [
        "c^(-2) = 0.95*c(+1)^(-2)*(0.3*y(+1)/k + 0.9)",
        "y = exp(z)*k(-1)^0.3",
        "c + k = y + 0.9*k(-1)",
        "z = 0.9*z(-1) + e",
    ],
    "varexo e; shocks; var e; stderr 0.01; end;",
)
# Its price level has a unit root, and only `response` above 1 makes it determinate.
MONETARY = Economy(
    {"y": 0.9, "pi": 1.01, "r": 1.02, "v": 0, "p": 2, "w": 1, "spread": 0},
    [
        "1/y = 0.99*r/pi(+1)/y(+1)",
        "50*pi*(pi - 1) = 6*w - 5 + 0.99*50*pi(+1)*(pi(+1) - 1)",
        "w = y^2",
        "r = r(-1)^0.5*(pi^response/0.99)^0.5*exp(v)",
        "v = 0.5*v(-1) + e",
        "p = p(-1) + log(pi)",
        "spread = r(+2) - r",
    ],
    "varexo e; parameters response; response = 1.5; shocks; var e; stderr 0.002; end;",
)
LINEAR = Economy(
    dict.fromkeys(["x", "pi", "i", "v", "gap"], 0),
    [
        "x = x(+1) - (i - pi(+1))",
        "pi = 0.3*pi(-1) + 0.69*pi(+1) + 0.1*x",
        "i = 0.7*i(-1) + 0.45*pi + v",
        "v = 0.5*v(-1) + e",
        "gap = i - pi(+1)",
    ],
    "varexo e; shocks; var e; stderr 0.002; end;",
)


def chain(length, link):
    """Each x follows from those before it by `link`, and each y is the present value of its x."""
    equations = ["x0 = 0.5*x0(-1) + e + 0.5", "x1 = x0"]
    equations += [f"x{i} = {link.format(*(f'x{i - j}' for j in range(3)))}" for i in range(2, length)]
    equations += [f"y{i} = 0.5*y{i}(+1) + x{i}" for i in range(length)]
    guesses = {f"{name}{i}": 0.7 for name in "xy" for i in range(length)}
    return Economy(guesses, equations, "varexo e; shocks; var e = 1; end;")
