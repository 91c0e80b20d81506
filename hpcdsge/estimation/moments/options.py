"""The options of an estimation. Those that it does not know go to the method that solves the model."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from hpcdsge import methods
from hpcdsge import options as base
from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.estimation.moments.statistics import MAX_LAG
from hpcdsge.model.model import Model

METHODS = ("gmm", "smm", "irf")

Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]


class Options(base.Options):
    # The data
    observables: dict[str, str] | list[str] | None = Field(None, min_length=1)
    sample: tuple[Any, Any] | None = None
    dates: str | Literal[False] | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    covariance: Any = None
    # The moments and their weights
    moments: list[str] | None = Field(None, min_length=1)
    without: list[str] = Field(default_factory=list)
    lags: Annotated[Whole, Field(le=MAX_LAG)] | list[Count] = 1
    centred: StrictBool = True
    steps: Literal[1, 2] = 2
    newey_west_lags: Whole | None = None
    sampling: Literal["auto", "newey_west", "newey_west_about_model", "simulated"] = "auto"
    # SMM
    replications: Count = 10
    periods: Count | None = None
    burn_in: Whole = 500
    seed: Whole = 0
    # Responses
    shock: str | None = None
    size: float = 1.0
    start: Literal["ergodic_mean", "steady_state"] = "ergodic_mean"
    # The search
    optimiser: Literal["least_squares", "cma", "none"] = "least_squares"
    starts: Annotated[Count, Field(le=1000)] = 1
    max_iterations: Count = 1000
    tolerance: float = Field(1e-7, gt=1e-15, lt=1)
    generations: Count = 100
    population: Annotated[int, Field(ge=4, le=100_000)] | None = None

    @property
    def is_sampling_free(self) -> bool:
        """Whether the user has left it to us how the moments' covariance is estimated."""
        return self.sampling == "auto" and self.newey_west_lags is None


# These options belong to one method. Under another they would do nothing, and so are refused.
_METHODS_OF_OPTION = dict.fromkeys(("replications", "periods"), ("smm",))
_METHODS_OF_OPTION |= dict.fromkeys(("shock", "size", "start"), ("irf",))
SERIES_ONLY = ("sample", "dates", "lags", "centred", "newey_west_lags", "sampling")


def split_options(model: Model, method: str, given: Mapping[str, Any]) -> tuple[Options, str, dict[str, Any]]:
    """Split the given options into the estimation's own, the solver's name, and the solver's options."""
    if method not in METHODS:
        raise OptionError(
            unknown("estimation method", str(method), [*METHODS, "ml", "bayes"]), key=("method",)
        )
    rest = dict(given)
    named = rest.pop("solver", "perturbation")
    table = dict(named) if isinstance(named, Mapping) else {"method": named}
    solver = str(table.pop("method", "perturbation"))
    try:
        known = methods.module_of(solver).Options.model_fields
    except InputError as error:
        raise OptionError(error.cause, key=("solver",)) from None
    if method == "gmm" and solver != "perturbation":
        raise OptionError(
            f'gmm needs the closed forms of perturbation; use "smm" with {solver}', key=("solver",)
        )

    for name in list(rest):
        if name not in Options.model_fields:
            if name not in known:
                choices = [*Options.model_fields, "solver", *known]
                raise OptionError(unknown("estimation option", name, choices), key=(name,))
            table[name] = rest.pop(name)
        elif method not in _METHODS_OF_OPTION.get(name, METHODS):
            raise OptionError(
                f"the option '{name}' is for {_METHODS_OF_OPTION[name][0]}, not {method}", key=(name,)
            )
    if solver == "perturbation" and "order" not in model.defaults.get("methods", {}).get(solver, {}):
        table.setdefault("order", 2)
    for name in ("moments", "without", "observables"):
        if isinstance(rest.get(name), str):
            rest[name] = [rest[name]]
    options = Options.parse(rest, "estimation")
    for name in ("generations", "population"):
        if name in rest and options.optimiser != "cma":
            raise OptionError(f"the option '{name}' needs optimiser = \"cma\"", key=(name,))
    return options, solver, table
