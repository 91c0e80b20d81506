"""Sets of monomials in the states, as (monomials, states) of exponents with the constant first."""

import re
from collections.abc import Sequence
from itertools import product
from math import comb

import numpy as np

from hpcdsge.errors import OptionError, unknown
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.monomials import monomials

_STATE = r"\w+(?:\(-\d+\))?"
_FACTOR = re.compile(
    rf"(\()?(?:log\((?P<logged>{_STATE})\)|(?P<plain>{_STATE}))(?(1)\))(?:\^(?P<power>[1-9]))?"
)


def complete(count: int, used: Sequence[int], degree: int) -> Ints:
    """All monomials up to a degree, in the `used` ones among `count` states."""
    exponents = np.zeros((comb(len(used) + degree, degree), count), np.int64)
    if len(used):
        exponents[:, used] = monomials(len(used), degree).exponents
    return exponents


def parsed(model: Model, texts: Sequence[str]) -> tuple[Ints, set[int]]:
    """The monomials that `texts` list, and the states that they write with log()."""
    position = {name: row for row, s in enumerate(model.structure.states) for name in (repr(s.leaf), s.name)}
    rows, logged = [(0,) * len(model.states)], set()
    for text in texts:
        compact = "".join(text.split()).replace("**", "^")
        if compact == "1":
            continue
        row = [0] * len(model.states)
        for factor in map(_FACTOR.fullmatch, compact.split("*")):
            if factor is None:
                raise _error(f"the term '{text}' is not a product of powers of states, such as 'a*b^2'")
            name = factor["logged"] or factor["plain"]
            if name not in position:
                raise _error(f"in the term '{text}', {unknown('state', name, model.states)}")
            if factor["logged"]:
                if (level := model.steady_state_point[position[name]]) <= 0:
                    raise _error(f"'{name}' has no logarithm: its steady state is {level:.6g}")
                logged.add(position[name])
            row[position[name]] += int(factor["power"] or 1)
        if tuple(row) in rows:
            raise _error(f"the term '{text}' is listed twice")
        rows.append(tuple(row))
    return np.array(rows, np.int64).reshape(len(rows), -1 if model.states else 0), logged


def _error(cause: str) -> OptionError:
    return OptionError(cause, key=("terms",))


def with_divisors(exponents: Ints) -> Ints:
    """The same monomials, followed by their divisors, which appear when the states are centred."""
    rows = list(map(tuple, exponents.tolist()))
    divisors = (divisor for row in rows for divisor in product(*(range(power + 1) for power in row)))
    found = list(dict.fromkeys([*rows, *divisors]))
    return np.array(found, np.int64).reshape(len(found), exponents.shape[1])


def expansion(exponents: Ints, shift: Floats, factor: Floats) -> Floats:
    """Column j has the coefficients, on the monomials of x, of monomial j of `shift + factor * x`."""
    size = int(exponents.max(initial=0)) + 1
    binomials = np.array([[comb(n, k) for n in range(size)] for k in range(size)], float)
    matrix = np.ones((len(exponents), len(exponents)))
    for powers, a, b in zip(exponents.T, shift, factor, strict=True):
        low, high = powers[:, None], powers[None, :]
        matrix *= binomials[low, high] * a ** np.maximum(high - low, 0) * b**low
    return matrix


def names(exponents: Ints, coordinates: Sequence[str]) -> list[str]:
    def name(row: Ints) -> str:
        powers = zip(coordinates, row, strict=True)
        return "*".join(text if power == 1 else f"{text}^{power}" for text, power in powers if power)

    return [name(row) or "1" for row in exponents]
