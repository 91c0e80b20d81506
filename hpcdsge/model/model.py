"""A calibrated model."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

import numpy as np

from hpcdsge.errors import OptionError, counted
from hpcdsge.model.chains import RandomMap
from hpcdsge.model.display import panel
from hpcdsge.model.language.calibration import Calibration
from hpcdsge.model.language.commands import Recorded
from hpcdsge.model.model_file import Aim, ModelFile, model_file
from hpcdsge.model.recipe import Recipe
from hpcdsge.model.shocks import Shocks
from hpcdsge.model.structure import Structure, T
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, leaves


class ReadOnly(dict[str, float]):
    """A model's numbers. To change one in place would leave all that was derived from it as it was."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            'a model cannot be changed; make another, as by model.with_parameters({"beta": 0.99})'
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a copy is the caller's own


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A model file at one calibration, with its steady state. Get one from `load_model`.

    A model cannot be changed, and can be pickled. Attributes that are not listed here serve the methods, and
    may change.

    Attributes
    ----------
    name : str
        The stem of the file's name.
    variables : tuple of str
        The endogenous variables, in the order of their declaration.
    states : tuple of str
        The arguments of the decision rules: endogenous states such as ``k_lag``, then exogenous ones.
    parameters : mapping of str to float
        Every parameter's value, or NaN where it has none.
    steady_state : mapping of str to float
        Every variable's value in the deterministic steady state.
    shocks : Shocks
        The innovations: their `names`, their `std` (shocks,) and their `covariance` (shocks, shocks).

    Examples
    --------
    >>> import hpcdsge as hd
    >>> model = hd.load_model("growth")
    >>> model.states
    ('k_lag', 'z')
    """

    recipe: Recipe
    file: ModelFile
    parameters: Mapping[str, float]
    shocks: Shocks
    steady_values: Mapping[str, float]  # of every variable, auxiliaries included
    # On a unit root, as the file's options_.Schur_vec_tol says.
    negligible_loading: float = field(default=0.0, kw_only=True)

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        steady_state: Mapping[str, float] | None = None,
        reached: Calibration | None = None,
    ) -> Model:
        """Follow a recipe. A given steady state, of all variables and auxiliaries, is taken as it is.

        Whoever has just run the file may give the calibration that it `reached`, to save running it again.
        """
        file = model_file(recipe.source, recipe.transforms)
        aim = Aim(recipe.command, Recorded(recipe.results) if recipe.results else None, reached)
        numbers = file.calibrate(recipe.overrides, recipe.shocks, steady_state, aim)
        overrides, parameters, shocks, steady, loading = numbers
        return cls(
            replace(recipe, overrides=overrides),
            file,
            ReadOnly(parameters),
            shocks,
            steady,
            negligible_loading=loading,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # A method may have replaced the file's shocks by milder ones.
        return _unpickled, (pickle.dumps((self.recipe, self.steady_values, self.shocks)),)

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def _repr_html_(self) -> str:
        tables = {
            "steady state": self.steady_state,
            "states": dict(zip(self.states, self.steady_state_point, strict=True)),
            "parameters": self.parameters,
            "standard deviations": dict(zip(self.shocks.names, self.shocks.std, strict=True)),
        }
        return panel(self._summary(), tables)

    def _summary(self) -> str:
        parts = {"variable": self.variables, "state": self.states, "shock": self.shocks.names}
        return f"Model {self.name}: {', '.join(counted(len(names), noun) for noun, names in parts.items())}"

    def with_parameters(self, parameters: Mapping[str, float]) -> Model:
        """The same model at other parameter values.

        Whatever the file derives from them is derived again, and so is the steady state.

        Parameters
        ----------
        parameters : mapping of str to float
            Values that take the place of the file's. ``"e.std"`` sets the standard deviation of the shock
            ``e``. Those that were set from outside before stay set.

        Returns
        -------
        Model

        Raises
        ------
        InputError
            If a name is not a parameter, or a value is not a finite number.
        ComputationError
            If no steady state is found.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> hd.load_model("growth").with_parameters({"beta": 0.95}).parameters["beta"]
        0.95
        """
        overrides = {**self.overrides, **named_values(parameters, "parameters")}
        return Model.of(replace(self.recipe, overrides=overrides))

    def expression(self, text: str, what: str, names: Sequence[str] = ()) -> Expr:
        """Read an option's text as the model block would. `what` names the option in messages.

        The text may also use `names`, as variables that the model does not have.
        """
        expression = self.file.expression(text, what, names)
        for leaf in leaves(expression):
            if leaf.op == "parameter" and math.isnan(self.parameters[leaf.name]):
                raise OptionError(f"{what} uses the parameter '{leaf.name}', which has no value")
        return expression

    def default_place(self, key: Sequence[str]) -> tuple[str, int] | None:
        """The file and line of the //! comment that sets a key such as ("methods", "vfi", "reward")."""
        return self.file.defaults.place(key)

    @property
    def name(self) -> str:
        return self.recipe.name

    @property
    def text(self) -> str:
        return self.recipe.source.text

    @property
    def overrides(self) -> Mapping[str, float]:
        return self.recipe.overrides

    @property
    def defaults(self) -> Mapping[str, Any]:
        """The TOML of the file's //! lines."""
        return self.file.defaults.values

    @property
    def structure(self) -> Structure:
        return self.file.structure

    @property
    def variables(self) -> tuple[str, ...]:
        return self.structure.variables

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.structure.states)

    @cached_property
    def steady_state(self) -> Mapping[str, float]:
        return ReadOnly({name: self.steady_values[name] for name in self.variables})

    @cached_property
    def steady_state_point(self) -> Floats:
        """The steady-state value of each of `states`."""
        return np.array([self.steady_value(state.leaf) for state in self.structure.states], float)

    @cached_property
    def chain_states(self) -> dict[int, RandomMap]:
        """By position, the states that are Markov chains or their lags."""
        chains = {chain.variable: chain for chain in self.shocks.chains.values()}
        names = (state.leaf.name for state in self.structure.states)
        return {row: chains[name] for row, name in enumerate(names) if name in chains}

    def steady_value(self, leaf: Expr) -> float:
        """A leaf's value in the steady state."""
        if leaf.op == "parameter":
            return self.parameters[leaf.name]
        if leaf.name in self.shocks.names:
            return float(self.shocks.mean[self.shocks.names.index(leaf.name)])
        return self.steady_values[leaf.name]


@lru_cache(maxsize=4)
def _unpickled(content: bytes) -> Model:
    """A worker gets one model with call after call, and so keeps what it has derived from it."""
    recipe, steady_values, shocks = pickle.loads(content)
    return replace(Model.of(recipe, steady_values), shocks=shocks)


def per_model(derive: Callable[[Model], T]) -> Callable[[Model], T]:
    """Decorate a function of a model, so that its result is computed once and lives as long as the model."""
    known: WeakKeyDictionary[Model, T] = WeakKeyDictionary()

    @wraps(derive)
    def cached(model: Model) -> T:
        if model not in known:
            known[model] = derive(model)
        return known[model]

    return cached


def named_values(given: Any, what: str) -> dict[str, Any]:
    """An argument that must be None, a mapping, or like one, as a pandas Series is."""
    if given is not None and not hasattr(given, "items"):
        raise OptionError(f"'{what}' must map names to values, not be {given!r}", key=(what,))
    return {} if given is None else dict(given.items())
