"""Discrete shocks and Markov chains as they are declared, with numbers that may depend on the parameters."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from hpcdsge.errors import InputError, OptionError
from hpcdsge.model.chains import Chain, RandomMap
from hpcdsge.model.distributions import Discrete
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.source import Fragment
from hpcdsge.model.transforms.chains import persistence_of
from hpcdsge.options import Key, Options
from hpcdsge.symbolic.expression import Expr, shock, variable
from hpcdsge.symbolic.scalar import ScalarTape


class DiscreteRisk:
    """`chains` are the file's declarations, `shocks` names each one's shock, and `read` reads expressions."""

    def __init__(
        self, chains: Mapping[str, Any], shocks: Mapping[str, str], read: Callable[[Fragment], Expr]
    ) -> None:
        self._chains, self._shocks = chains, shocks
        self._tape = lru_cache(maxsize=1024)(lambda text: ScalarTape([read(Fragment.of(text))]))

    def distributions(self, options: Mapping[str, Any], values: Mapping[Expr, float]) -> dict[str, Discrete]:
        """By shock, those that the chains and the shocks' `options` declare, at the parameters' `values`."""
        found: dict[str, Discrete] = {}
        for name, given in options.items():
            if isinstance(given, Mapping) and given.get("distribution") == "discrete":
                found[name] = self._parsed(Discrete, given, values, ("shocks", name))
        for name, given in self._chains.items():
            if (own := self._shocks[name]) in options:
                cause = f"shock '{own}' draws the chain '{name}', so it takes no other distribution"
                raise OptionError(cause, key=("shocks", own))
            found[own] = RandomMap.of(name, self._parsed(Chain, given, values, ("chains", name)))
        return found

    def _parsed(
        self, kind: type[Options], given: Mapping[str, Any], values: Mapping[Expr, float], key: Key
    ) -> Any:
        owner = f"{key[0].removesuffix('s')} '{key[1]}'"

        def numbers(entry: Any, option: str, depth: int = 0) -> Any:
            if isinstance(entry, list | tuple) and depth < 2:
                return [numbers(each, option, depth + 1) for each in entry]
            try:
                return self._number(entry, values) if isinstance(entry, str) and depth else entry
            except InputError as error:
                cause = f"in {owner} option '{option}', '{entry:.80}': {error.cause}"
                raise OptionError(cause, key=(option,)) from None

        try:
            return kind.parse({option: numbers(entry, option) for option, entry in given.items()}, owner)
        except OptionError as error:
            raise OptionError(error.cause, key=(*key, *error.key)) from None

    def _number(self, text: str, values: Mapping[Expr, float]) -> float:
        tape = self._tape(text)
        for leaf in tape.leaves:
            if leaf.op != "parameter":
                raise InputError(f"it may hold only parameters, and '{leaf.name}' is not one")
            if leaf not in values:
                raise InputError(f"parameter '{leaf.name}' has no value")
        (number,) = tape(values)
        if not math.isfinite(number):
            raise InputError(f"it comes to {number}")
        return number


def implied_values(distributions: Mapping[str, Discrete]) -> dict[Expr, float]:
    """What they set in a calibration, whatever the file says."""
    values: dict[Expr, float] = {}
    for name, each in distributions.items():
        values |= {shock(name): each.mean, covariance_of(name, name): each.variance}
        if isinstance(each, RandomMap):
            # The file may know the chain as a shock.
            values |= dict.fromkeys([variable(each.variable), shock(each.variable)], each.centre)
            values[persistence_of(each.variable)] = each.persistence
    return values
