"""A calibrated model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.model.shocks import Shocks
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, leaves

if TYPE_CHECKING:
    from hpcdsge.model.model_file import ModelFile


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
    """A model file at one calibration. Get one from `load_model`.

    Its public parts are `name`, `variables`, `states`, `parameters`, `steady_state`, `with_parameters`, and
    the `names`, `std` and `covariance` of `shocks`. The rest serves the methods, and may change.
    """

    name: str
    text: str  # with macros and includes expanded: enough to load the model again
    structure: Structure
    parameters: Mapping[str, float]
    overrides: Mapping[str, float]  # the parameters set from outside the file
    shocks: Shocks
    steady_values: Mapping[str, float]  # of every variable, auxiliaries included
    defaults: Mapping[str, Any]  # the TOML of the file's //! lines
    shock_options: Mapping[str, Any]  # the distributions asked for
    file: ModelFile

    def __reduce__(self) -> tuple[Any, ...]:
        from hpcdsge.model.reading import read_model

        given = self.overrides, self.shock_options, self.steady_values
        # A method may have replaced the file's shocks by milder ones.
        return read_model, (self.file.source, self.name, *given), {"shocks": self.shocks}

    def __repr__(self) -> str:
        parts = {"variable": self.variables, "state": self.states, "shock": self.shocks.names}
        counts = (f"{len(names)} {noun}{'s' * (len(names) != 1)}" for noun, names in parts.items())
        return f"<Model {self.name}: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        from hpcdsge.model.display import model_html

        return model_html(self)

    def with_parameters(self, parameters: Mapping[str, float]) -> Model:
        """The same model with more parameters set from outside; what the file derives is derived again."""
        overrides = {**self.overrides, **named_values(parameters, "parameters")}
        return self.file.calibrate(self.name, overrides, self.shock_options)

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

    def steady_value(self, leaf: Expr) -> float:
        """A leaf's value in the steady state."""
        if leaf.op == "parameter":
            return self.parameters[leaf.name]
        if leaf.name in self.shocks.names:
            return float(self.shocks.mean[self.shocks.names.index(leaf.name)])
        return self.steady_values[leaf.name]


def named_values(given: Any, what: str) -> dict[str, Any]:
    """An argument that must be None, a mapping, or like one, as a pandas Series is."""
    if given is not None and not hasattr(given, "items"):
        raise OptionError(f"'{what}' must map names to values, not be {given!r}", key=(what,))
    return {} if given is None else dict(given.items())
