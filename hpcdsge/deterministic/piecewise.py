"""The piecewise-linear solution of a model with occasionally binding constraints: OccBin's."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from hpcdsge.deterministic.regimes import Regimes
from hpcdsge.deterministic.surprises import Surprises, by_name, given_options, history_of
from hpcdsge.errors import ConvergenceError
from hpcdsge.model.model import Model, per_model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.symbolic.expression import shock

Options = Surprises
LOOKAHEAD = 200  # periods beyond the next surprise in which the conditions are checked, at first
_LONGEST = 16  # times that many, after which a spell is taken never to end
_MAX_GUESSES = 1000

regimes_of = per_model(Regimes)


class Piecewise(NamedTuple):
    path: Floats  # (variables, periods), in levels
    linear: Floats  # the same, if no constraint ever changed its regime
    constraints: list[str]
    regime: np.ndarray  # (constraints, periods): whether it is out of the steady state's regime


def piecewise_linear(
    model: Model,
    periods: int | None = None,
    shocks: Mapping[str, Sequence[float]] | None = None,
    *,
    initial: Mapping[str, float | Sequence[float]] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate the piecewise-linear solution, in which each shock is a surprise and no other is expected.

    The constraints are the model's `max`, `min`, `abs` and `mcp` tags, and its `occbin_constraints`. There
    may be any number. Each regime is linearised at the steady state. After a surprise, the method guesses
    the regime of every later period, finds the rules y(t) = P(t) s(t) backwards from the last change of
    regime, and guesses again from the path that they give, until that path confirms the guess.

    Parameters
    ----------
    model : Model
    periods : int, optional
        By default 100, or the length of the longest list in `shocks` if that is more.
    shocks : dict of str to list of float, optional
        Innovations from period 1, in the shocks' own units. All others are zero. By default they are drawn.
    initial : dict of str to float, optional
        Variables in period 0, as for `perfect_foresight`. The others start at the steady state.
    seed : int, default 0
        With the same seed, the draws are those of `simulate`.

    Returns
    -------
    xarray.Dataset
        An array of levels for each variable, by period from 1. ``regime`` (constraint, period) is 1 where a
        constraint is not as in the steady state.

    Raises
    ------
    ComputationError
        If the guesses cycle, or a spell never ends. The message names the constraint and the periods.

    References
    ----------
    Guerrieri and Iacoviello (2015).

    Examples
    --------
    >>> import hpcdsge as hd
    >>> path = hd.piecewise_linear(hd.load_model("nk_zlb"), periods=8, shocks={"e_d": [5]})
    >>> path["regime"].sel(constraint="lower_bound").values
    array([1, 1, 0, 0, 0, 0, 0, 0])
    """
    given = given_options(
        model, "piecewise_linear", periods=periods, shocks=shocks, initial=initial, seed=seed
    )
    return run(model, Options.parse(given, "piecewise_linear"), None)


def check(model: Model, options: Options) -> None:
    options.check(model)


def run(model: Model, options: Options, backend: Backend | None) -> xr.Dataset:
    check(model, options)
    found = simulate_regimes(model, options.innovations(model), history_of(model, options.initial))
    paths = by_name(model.variables, found.path, ["regime", "constraint"])
    regime = ("constraint", "period"), found.regime.astype(int)
    return paths.assign(regime=regime).assign_coords(constraint=np.array(found.constraints, str))


def simulate_regimes(
    model: Model, innovations: Floats, history: Mapping[tuple[str, int], float], lookahead: int = LOOKAHEAD
) -> Piecewise:
    """`innovations` are (periods, shocks), and `history` has levels by name and period."""
    regimes, periods, count = regimes_of(model), len(innovations), len(model.variables)
    planner, state = _Planner(regimes), np.zeros(len(regimes.drift))
    state[-1], impact = 1, np.zeros((len(state), innovations.shape[1]))
    for leaf, row in regimes.states.items():
        if not leaf.shift:
            impact[row] = [leaf is shock(name) for name in model.shocks.names]
        elif (leaf.name, leaf.shift + 1) in history:
            state[row] = history[leaf.name, leaf.shift + 1] - model.steady_value(leaf)

    path, linear = np.empty((2, periods, count))
    realised = np.zeros((periods, len(regimes.names)), bool)
    guess, unconstrained = realised[:0], state
    dates = np.union1d([0], np.flatnonzero(innovations.any(axis=1))).tolist()
    for date, end in zip(dates, [*dates[1:], periods], strict=True):
        span, surprise = end - date, impact @ innovations[date]
        guess, states, deviations = planner.plan(state + surprise, guess, span, lookahead, date + 1)
        path[date:end], realised[date:end] = deviations[:span, :count], guess[:span]
        state, guess = states[span], guess[span:]
        states = planner.in_reference_regime(unconstrained + surprise, span + 1)
        linear[date:end], unconstrained = states[:span] @ regimes.rule[:count].T, states[span]
    steady = regimes.steady[:count]
    return Piecewise((steady + path).T, (steady + linear).T, regimes.names, realised.T)


class _Planner:
    """The path that agents expect from a state, with the regimes that it confirms."""

    def __init__(self, regimes: Regimes) -> None:
        self._regimes = regimes
        self._squares = [(regimes.drift + regimes.from_current @ regimes.rule).T]
        self._linear = lru_cache(64)(lambda regime: regimes.linear(np.frombuffer(regime, bool)))
        self._rules: dict[bytes, Floats] = {}  # by the regimes that remain, which later plans often share

    def plan(
        self, state: Floats, guess: np.ndarray, span: int, lookahead: int, period: int
    ) -> tuple[np.ndarray, Floats, Floats]:
        """The regimes, states and variables of more than `span` periods.

        All wrong guesses are corrected at once, as in OccBin. If that fails, it starts again and corrects
        only the first, which is Murty's rule and cannot cycle if the solution is unique for all shocks.
        """
        try:
            return self._search(state, guess, span, lookahead, period, False)
        except ConvergenceError:
            return self._search(state, guess[:0], span, lookahead, period, True)

    def _search(
        self, state: Floats, guess: np.ndarray, span: int, lookahead: int, period: int, is_one_by_one: bool
    ) -> tuple[np.ndarray, Floats, Floats]:
        seen, failure = set[bytes](), f"no piecewise-linear path was found from period {period}"
        for _ in range(_MAX_GUESSES):
            # 1. The horizon reaches well beyond the last spell.
            last = int(np.flatnonzero(guess.any(axis=1)).max(initial=-1)) + 1
            if last > span + _LONGEST * lookahead:
                raise ConvergenceError(
                    f"{failure}: {self._regimes.described(guess[last - 1])} in period {period + last - 1}, "
                    "and the spell shows no end. The shocks may be too large for any path to return to the "
                    "steady state, or a unit root may keep the economy at the constraint."
                )
            key, regimes = (
                guess[:last].tobytes(),
                np.zeros((max(span, last) + lookahead, guess.shape[1]), bool),
            )
            regimes[:last] = guess[:last]

            # 2. The path under this guess, and where it contradicts it.
            states, deviations = self._path(state, regimes, last, failure)
            wrong = self._regimes.violations(deviations, regimes)
            if not wrong.any():
                return regimes, states, deviations
            first = np.unravel_index(wrong.argmax(), wrong.shape)
            if key in seen:
                break
            seen.add(key)

            # 3. The next guess.
            if is_one_by_one and last < span + lookahead:
                regimes[first] ^= True
            else:
                regimes ^= wrong
            guess = regimes
        raise ConvergenceError(
            f"{failure}: the regimes cycle, since '{self._regimes.names[first[1]]}' contradicts each guess "
            f"of its regime in period {period + first[0]}. Either no equilibrium returns to the steady state "
            "after shocks of this size, or the constraint's conditions overlap."
        )

    def _path(self, state: Floats, regimes: np.ndarray, last: int, failure: str) -> tuple[Floats, Floats]:
        drift, from_current, rules = self._regimes.drift, self._regimes.from_current, [self._regimes.rule]
        if len(self._rules) * rules[0].size > 1e7:
            self._rules.clear()
        with np.errstate(all="ignore"):
            for date in reversed(range(last)):
                if (key := regimes[date:last].tobytes()) not in self._rules:
                    past, present, ahead = self._linear(regimes[date].tobytes())
                    expected = ahead @ rules[-1]
                    try:
                        rule = np.linalg.solve(present + expected @ from_current, past + expected @ drift)
                    except np.linalg.LinAlgError:
                        cause = f"the equations are singular when {self._regimes.described(regimes[date])}"
                        raise ConvergenceError(f"{failure}: {cause}") from None
                    self._rules[key] = -rule
                rules.append(self._rules[key])
            states, deviations = np.empty((len(regimes), len(state))), np.empty((len(regimes), len(rules[0])))
            for date in range(last):
                states[date], deviations[date] = state, rules.pop() @ state
                state = drift @ state + from_current @ deviations[date]
            states[last:] = self.in_reference_regime(state, len(regimes) - last)
            deviations[last:] = states[last:] @ rules[0].T
        return states, deviations

    def in_reference_regime(self, state: Floats, periods: int) -> Floats:
        """The (periods, states) from `state` on. Each product doubles the periods that are known."""
        states = np.empty((periods, len(state)))
        states[0] = state
        for level in range((periods - 1).bit_length()):
            if level == len(self._squares):
                self._squares.append(self._squares[-1] @ self._squares[-1])
            later = states[2**level : 2 ** (level + 1)]
            later[:] = states[: len(later)] @ self._squares[level]
        return states
