"""A model file once it is read and transformed: what all its calibrations share, and the making of each."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache
from numbers import Real
from pathlib import PurePath
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from hpcdsge.errors import HpcdsgeError, InputError, OptionError, collecting_warnings, listed, unknown
from hpcdsge.model.discrete_risk import DiscreteRisk, implied_values
from hpcdsge.model.distributions import Discrete
from hpcdsge.model.language.calibration import Assign, Calibration
from hpcdsge.model.language.commands import InForce, Results
from hpcdsge.model.language.covariance import covariance_matrix, covariance_of
from hpcdsge.model.language.decoding import plain_lines
from hpcdsge.model.language.folder import Carried
from hpcdsge.model.language.keywords import OPTIMAL_POLICY
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.language.running import Run
from hpcdsge.model.language.source import Companions, Fragment, Place, Source
from hpcdsge.model.policy import Again, Planner
from hpcdsge.model.shocks import Shocks
from hpcdsge.model.standard_form import StandardForm
from hpcdsge.model.steady.finder import SteadyStateFinder
from hpcdsge.model.transforms import transformed
from hpcdsge.model.transforms.chains import persistence_of, with_chains
from hpcdsge.model.transforms.occbin import OccBin
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, leaves, parameter, shock, variable

# Beside its `std`, the numbers of a shock that an override such as "e.skew" may set, with their distribution.
_SHAPES = {"skew": "nig", "tail": "nig", "skewness": "moments", "kurtosis": "moments"}


class Numbers(NamedTuple):
    """What one calibration of a file comes to."""

    overrides: dict[str, float]
    parameters: dict[str, float]
    shocks: Shocks
    steady_values: dict[str, float]
    negligible_loading: float


class Aim(NamedTuple):
    """Which of a file's calibrations is wanted."""

    command: int | None = None  # by default, the first stoch_simul
    results: Results | None = None  # of the commands before it
    reached: Calibration | None = (
        None  # the calibration itself, if the file has been run with these overrides
    )


class ModelFile:
    def __init__(self, source: Source, transforms: Sequence[str]) -> None:
        self._reading, self._files = (
            reading_of(source),
            Carried(source.companions, PurePath(source.file).stem),
        )
        self.defaults, self.options = self._reading.defaults, self._reading.model_options
        chains = self.defaults.values.get("chains", {})
        places = {name: self.defaults.places["chains", name] for name in chains}
        equations, self._chain_shocks = with_chains(self._reading.model.equations, places)
        self._risk = DiscreteRisk(
            chains, self._chain_shocks, lambda text: self._reading.model.read_option(text, ())
        )
        self._equations = transformed(equations, transforms)
        self.planner = None
        if OPTIMAL_POLICY & self._reading.written.keys():
            self.planner = Planner(self._reading, self._equations)
            self._equations = self.planner.equations
        self._derived = dict.fromkeys(self.planner.derived if self.planner else (), 1.0)
        self.occbin = OccBin(self._reading, self._equations)
        if self.planner and self.occbin.constraints:
            cause = "a planner cannot face OccBin's constraints; write them as ramsey_constraints"
            raise self._reading.written["occbin_constraints"].place.error(cause)
        self.equations = self.occbin.equations
        form = StandardForm(self.equations)
        self.structure = form.structure
        self.measurement_errors = self._reading.measurement_errors
        self.form, self._finders = form, dict[int | None, SteadyStateFinder]()
        self._variables = {name: variable(name) for name in self.structure.all_variables}
        self._shocks = {name: shock(name) for name in self.structure.shocks}
        self._parameters = {name: parameter(name) for name in self.structure.parameters}
        written = (*self.structure.equations, *form.static_equations)
        sides = [side for equation in written for side in (equation.left, equation.right)]
        sides += [equation.bound[1] for equation in written if equation.bound]
        sides += self.planner.terms if self.planner else []
        self._used = [leaf for leaf in leaves(*sides) if leaf.op == "parameter"]
        entries = [covariance_of(name, name) for name in self._shocks]
        self._start = dict.fromkeys([*self._variables.values(), *self._shocks.values(), *entries], 0.0)
        self._start |= self._derived

    def calibrate(
        self,
        overrides: Mapping[str, float],
        shock_options: Mapping[str, Any],
        steady_state: Mapping[str, float] | None,
        aim: Aim,
    ) -> Numbers:
        """Run the file's assignments around the overrides. A given steady state is taken as it is."""
        overrides = {key: self._checked(key, value) for key, value in overrides.items()}
        calibration, shocks = self._calibration(overrides, shock_options, aim)
        if steady_state is None:
            values = self._find(calibration, aim)
            self.occbin.check(values)
            steady_values = {key: values[leaf] + 0.0 for key, leaf in self._variables.items()}  # no -0.0
        elif missing := [key for key in self._variables if key not in steady_state]:
            raise InputError(f"the given steady state lacks {listed(missing)}")
        else:
            steady_values = {key: float(steady_state[key]) for key in self._variables}
            if self.planner:
                known = {leaf: steady_values[key] for key, leaf in self._variables.items()}
                self.planner.restore(calibration, known, self._again(calibration, aim))
        parameters = {key: calibration.values.get(leaf, math.nan) for key, leaf in self._parameters.items()}
        return Numbers(overrides, parameters, shocks, steady_values, calibration.negligible_loading)

    def steady_state(self, calibration: Calibration) -> Mapping[Expr, float]:
        """For a line of the file that reads the steady state. It starts from the guesses as they stand."""
        calibration.values = self._start | calibration.values
        self._require_parameters(calibration)
        return self._find(calibration, Aim(0))

    def require_values(self, calibration: Calibration) -> None:
        """Raise unless every parameter that the model uses, and every shock's size, has a value."""
        self._shocks_of(self._completed(calibration))

    def residuals(self, calibration: Calibration) -> list[tuple[Equation, float]]:
        """Each static equation's left less right side, at the levels that the file has so far."""
        calibration = self._completed(calibration)
        values = dict.fromkeys([*self._used, *self._variables.values()], math.nan) | calibration.values
        if calibration.solved:
            values |= self.steady_state(calibration)
        return self._finder(0).residuals(values)

    def _completed(self, calibration: Calibration) -> Calibration:
        calibration = calibration.copy()
        calibration.values = self._start | calibration.values
        return calibration

    def _find(self, calibration: Calibration, aim: Aim) -> Mapping[Expr, float]:
        find = self._finder(aim.command).find
        if self.planner:
            return self.planner.steady_state(calibration, find, self._again(calibration, aim))
        return find(calibration)

    def _again(self, first: Calibration, aim: Aim) -> Again | None:
        """The closed form at other instruments. If it needs MATLAB, only a run of the file can give that."""
        steps = self._reading.closed_form.steps

        def restated(instruments: Mapping[Expr, float]) -> Calibration:
            other = start.copy()
            other.values, other.fixed = other.values | dict(instruments), {**other.fixed, **instruments}
            for step in steps:
                step.run(other)
            return other

        if first.closed_form == "steady_state_model" and all(isinstance(step, Assign) for step in steps):
            start = first.copy()
            return restated
        return None if aim.command == 0 else lambda instruments: self.run({**first.fixed, **instruments}, aim)

    def parameters_in(self, given: InForce) -> dict[str, float]:
        """For a command that seeks no steady state: with a planner's own, and as any `steady` left them."""
        if not self.planner:
            return given.parameters
        calibration = self._completed(given.raw)
        if calibration.solved:
            steady = self.steady_state(given.raw.copy())
            calibration.values |= {
                leaf: steady[leaf] for leaf in (*self._variables.values(), *given.raw.stated)
            }
        own = {name: calibration.values.get(self._parameters[name], math.nan) for name in given.parameters}
        return own | self.planner.derived_near(calibration)

    def require_own_equations(self, what: str) -> None:
        """Refuse on behalf of `what`, for which the linear rules of discretion cannot stand for the model."""
        if self.planner and self.planner.is_discretionary:
            raise InputError(
                f"{what} needs the model's own equations, and discretionary_policy leaves only linear rules; "
                "write the planner's conditions in the model instead"
            )

    def steady_state_at(self, calibration: Calibration, shocks: Mapping[str, float]) -> dict[str, float]:
        """The steady state with the shocks held at other levels. The calibration has the first guess."""
        levels = {self._shocks[name]: level for name, level in shocks.items()}
        values = self.steady_state(Calibration(calibration.values | levels, {}))
        return {name: values[variable(name)] for name in self.structure.variables}

    def has_command(self, *names: str) -> bool:
        return any(name in self._reading.written for name in names)

    def fixed(self, overrides: Mapping[str, float]) -> dict[Expr, float]:
        checked = {key: self._checked(key, value) for key, value in overrides.items()}
        fixed = {self._parameters[key]: checked[key] for key in checked if key in self._parameters}
        sizes = {name: checked[f"{name}.std"] for name in self._shocks if f"{name}.std" in checked}
        return fixed | {covariance_of(name, name): size * size for name, size in sizes.items()}

    def skipped(self, overrides: Mapping[str, float], command: int | None) -> dict[tuple[Place, str], str]:
        """By place and text, the statements that are not run on the way to a calibration, and why."""
        with collecting_warnings():
            return self.run(self.fixed(overrides), Aim(command)).machine.skipped

    def _finder(self, command: int | None) -> SteadyStateFinder:
        """Other parameters start from the steady state of the command's own. No command has the number 0."""

        def own() -> Calibration:
            if command == 0 or self.planner:
                raise InputError("there is no calibration to start from")
            with collecting_warnings():
                return self._calibration({}, {}, Aim(command))[0]

        if command not in self._finders:
            shared = next(iter(self._finders.values()), None)
            self._finders[command] = (
                shared.starting_from(own) if shared else SteadyStateFinder(self.form, self._reading, own)
            )
        return self._finders[command]

    def expression(self, text: str, what: str, names: Sequence[str]) -> Expr:
        fragment = Fragment.of(text)
        try:
            return self._equations.substitution([self._reading.model.read_option(fragment, names)])[0]
        except InputError as error:
            raise OptionError(f"in {what} {fragment.quoted}: {error.cause}") from None

    def _checked(self, name: str, value: Any) -> float:
        owner, _, part = str(name).partition(".")
        if owner in self._chain_shocks and name == persistence_of(owner).name:
            cause = f"'{name}' follows from the chain's transition matrix; set the parameters in that"
            raise OptionError(cause, key=("parameters", name))
        if self._parameters.get(name) in self._derived:
            cause = f"'{name}' follows from the planner's problem; set the parameters of that"
            raise OptionError(cause, key=("parameters", name))
        if name not in self._parameters and not (owner in self._shocks and part in ("std", *_SHAPES)):
            cause = unknown("parameter", str(name), self._parameters)
            if owner in self._shocks:
                cause = f"'{owner}' is a shock, not a parameter; set {owner}.std, {owner}.skew or the like"
            elif leaf := self._reading.declarations.leaves.get(name):
                cause = f"'{name}' is a {leaf.op}, not a parameter"
            elif name in self._reading.matlab_names:
                cause = f"'{name}' is a MATLAB variable; declare it under parameters to set it from outside"
            raise OptionError(cause, key=("parameters", str(name)))
        if isinstance(value, np.ndarray | np.bool_) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Real) or not math.isfinite(value):
            cause = f"parameter '{name}' must be a finite number, not {value!r}"
            raise OptionError(cause, key=("parameters", name))
        if part == "std" and value < 0:
            raise OptionError(f"'{name}' must be 0 or more, not {value:g}", key=("parameters", name))
        return float(value)

    def _shaped(self, options: Mapping[str, Any], overrides: Mapping[str, float]) -> Mapping[str, Any]:
        shaped = dict(options)
        for name, value in overrides.items():
            owner, _, part = name.partition(".")
            own = shaped.get(owner, self.defaults.values.get("shocks", {}).get(owner, {}))
            if part in _SHAPES and isinstance(own, Mapping):
                shaped[owner] = {"distribution": _SHAPES[part], **own, part: value}
        return shaped

    def _calibration(
        self, overrides: Mapping[str, float], shock_options: Mapping[str, Any], aim: Aim
    ) -> tuple[Calibration, Shocks]:
        asked = self._shaped(shock_options, overrides)
        options = {**self.defaults.values.get("shocks", {}), **asked}
        fixed = self.fixed(overrides)
        calibration = self._completed(aim.reached) if aim.reached else self.run(fixed, aim)
        try:
            # The parameters give these distributions, whose means the file's own statements may then use.
            if discrete := self._risk.distributions(options, calibration.values):
                calibration = self.run(fixed | implied_values(discrete), aim)
                self._check_discrete(
                    discrete, self._risk.distributions(options, calibration.values), overrides
                )
            return calibration, self._shocks_of(calibration).with_distributions(options | discrete)
        except OptionError as error:
            key = error.key
            drawn = [name for name, own in self._chain_shocks.items() if key[:2] == ("shocks", own)]
            place = self.defaults.place(key) or self.defaults.place(key[:2])
            place = place or (self.defaults.place(("chains", drawn[0])) if drawn else None)
            if place is None or (key[0] == "shocks" and key[1] in asked):
                raise
            raise OptionError(error.cause, *place, key=key) from None

    def run(self, fixed: Mapping[Expr, float], aim: Aim) -> Run:
        return Run(self._reading, self._files, self._start, fixed, self.steady_state, aim.results).go(
            aim.command
        )

    def continuous_shocks(
        self, calibration: Calibration, asked: Mapping[str, Any], overrides: Mapping[str, float]
    ) -> Shocks:
        """For an estimation, whose draws do not change a distribution's values or probabilities."""
        options = {**self.defaults.values.get("shocks", {}), **self._shaped(asked, overrides)}
        if discrete := self._risk.distributions(options, calibration.values):
            raise InputError(
                f"a model with discrete shocks or Markov chains, as in {listed(discrete)}, cannot be "
                "estimated by likelihood"
            )
        return self._shocks_of(calibration).with_distributions(options)

    def _check_discrete(
        self, found: Mapping[str, Discrete], again: Mapping[str, Discrete], overrides: Mapping[str, float]
    ) -> None:
        for name in found:
            if f"{name}.std" in overrides:
                cause = f"'{name}.std' follows from the shock's values and probabilities; set those instead"
                raise OptionError(cause, key=("parameters", f"{name}.std"))
            if found[name] != again[name]:
                cause = f"the distribution of '{name}' uses a parameter that the file computes from its mean"
                raise OptionError(cause, key=("shocks", name))

    def _without_value(self, missing: list[Expr], calibration: Calibration) -> HpcdsgeError:
        unset = [leaf.name for leaf in missing if leaf not in calibration.faults]
        if not unset:
            return calibration.faults[missing[0]].error(f"parameter '{missing[0].name}' has no value")
        name, reading, declarations = unset[0], self._reading, self._reading.declarations
        cause = f"parameter '{name}' is used in the model, but has no value"
        cause += " at the first stoch_simul" * self._reading.has_stoch_simul
        undeclared = [other for other in reading.matlab_names if other not in declarations.leaves]
        if name in reading.matlab_names and parameter(name) not in reading.script.assigned:
            cause += (
                "; its assignment sets only a MATLAB variable, as it comes before the declaration "
                "or on a line that starts with an undeclared name"
            )
        elif name in calibration.estimated:
            cause += "; estimated_params gives it neither a starting value nor a prior's mean"
        elif misspelt := get_close_matches(name, undeclared, 1, 0.7):
            cause += f"; is the undeclared '{misspelt[0]}' meant to be it?"
        return declarations.places[name].error(
            cause + (f" (also unset: {listed(unset[1:])})" if unset[1:] else "")
        )

    def _require_parameters(self, calibration: Calibration) -> None:
        if missing := [leaf for leaf in self._used if leaf not in calibration.values]:
            raise self._without_value(missing, calibration)

    def _shocks_of(self, calibration: Calibration) -> Shocks:
        """As if all were Gaussian. It first checks that everything the model needs has a value."""
        self._require_parameters(calibration)
        mean = [calibration.require(leaf, f"the mean of {name}") for name, leaf in self._shocks.items()]
        entries = {}
        for pair, place in calibration.covariances.items():
            if not (chains := [name for name in pair if name in self._chain_shocks]):
                entries[pair] = place
            elif pair[0] != pair[1] and calibration.values.get(covariance_of(*pair)):
                raise place.error(f"'{chains[0]}' is a Markov chain, so no shock can be correlated with it")
        names = self.structure.shocks
        return Shocks(names, np.array(mean, float), covariance_matrix(calibration, names, entries))


_in_use: WeakValueDictionary[tuple[Source, tuple[str, ...]], ModelFile] = WeakValueDictionary()
_lock = threading.Lock()


@lru_cache(maxsize=16)
def model_file(source: Source, transforms: tuple[str, ...]) -> ModelFile:
    """A file that is in use, or that was used lately, is not read again."""
    key = source, transforms
    with _lock:
        return _in_use.get(key) or _in_use.setdefault(key, ModelFile(*key))


def source_of(text: str, name: str, companions: Companions = ()) -> Source:
    """The source with this text: that of a file in use, which knows its lines' places, or else a new one."""
    with _lock:
        same = [
            source for source, _ in list(_in_use) if (source.text, source.companions) == (text, companions)
        ]
    return same[0] if same else replace(Source.plain(plain_lines(text), name), companions=companions)
