"""The options of a likelihood, and of its estimation."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from hpcdsge import methods, options
from hpcdsge.errors import InputError, OptionError, unknown

Count = Annotated[int, Field(ge=0)]
Positive = Annotated[int, Field(ge=1)]
Particles = Annotated[int, Field(ge=16, le=10**7)]
Proposal = Literal["optimal", "bootstrap"]


class Likelihood(options.Options):
    """What defines the posterior. Where Dynare has the option, so is it named."""

    observables: list[str] | None = None
    errors: dict[str, Annotated[float, Field(ge=0)]] = {}  # noqa: RUF012
    sheet: str | None = None
    xls_range: str | None = None
    first_obs: Positive = 1
    nobs: Positive | None = None
    presample: Count = 0
    prefilter: bool = False
    loglinear: bool = False
    logdata: bool = False
    lik_init: Literal[1, 2, 3] = 1
    qz_criterium: Annotated[float, Field(gt=0)] | None = None
    prior_trunc: Annotated[float, Field(ge=0, lt=0.5)] = 1e-10
    solver: dict[str, Any] = {"method": "perturbation"}  # noqa: RUF012
    particles: Particles | None = None
    proposal: Proposal = "optimal"
    pruning: bool = True
    first_state: Literal["ergodic", "normal"] = "ergodic"
    seed: Count = 0

    @property
    def is_linear(self) -> bool:
        """Whether the likelihood is Kalman's."""
        is_first_order = self.solver["method"] == "perturbation" and self.solver.get("order", 1) == 1
        return is_first_order and not self.particles and not self.solver.get("logs")


class Options(Likelihood):
    starts: Annotated[int, Field(ge=0, le=10_000)] = 4
    hessian: bool = True
    sampler: Literal["mh", "smc"] = "mh"
    draws: Count | None = None
    chains: Annotated[int, Field(ge=1, le=10_000)] = 2
    burn_in: Annotated[float, Field(ge=0, lt=1)] = 0.5
    scale: Annotated[float, Field(gt=0)] | None = None
    jumping_covariance: Literal["hessian", "prior_variance", "identity_matrix"] = "hessian"
    keep: Annotated[int, Field(ge=100)] = 10_000
    mutations: Positive = 20
    sub_draws: Positive = 400
    smoother: bool = False
    moments: bool = False
    horizons: list[Annotated[int, Field(ge=1, le=10_000)]] = []  # noqa: RUF012
    forecast: Annotated[int, Field(ge=0, le=10_000)] = 0
    irf: Annotated[int, Field(ge=0, le=10_000)] = 0
    level: Annotated[float, Field(gt=0, lt=1)] = 0.9

    @property
    def is_smoothed_over_draws(self) -> bool:
        return bool(self.smoother or self.forecast or self.irf or self.moments or self.horizons)

    @property
    def draw_count(self) -> int:
        """Of each chain."""
        return {"mh": 20_000, "smc": 2000}[self.sampler] if self.draws is None else self.draws


def parsed(given: Mapping[str, Any], kind: type[Likelihood] = Options) -> Options:
    """Options of this `kind`. Any other, such as `order`, goes to the solver."""
    own = {name: value for name, value in given.items() if name in kind.model_fields}
    named = own.get("solver", "perturbation")
    solver = {"method": "perturbation", **named} if isinstance(named, Mapping) else {"method": named}
    try:
        known = methods.module_of(solver["method"]).Options.model_fields
    except InputError as error:
        raise OptionError(error.cause, key=("solver",)) from None
    for name in given:
        if name not in own:
            if name not in known:
                raise OptionError(
                    unknown("estimation option", name, [*kind.model_fields, *known]), key=(name,)
                )
            solver[name] = given[name]
    if isinstance(own.get("observables"), str):
        own["observables"] = [own["observables"]]
    found = Options.parse(own | {"solver": solver}, "estimation")
    if not found.is_linear:
        for name in ("prefilter", "loglinear", "lik_init"):
            if getattr(found, name) != Options.model_fields[name].default:
                raise OptionError(
                    f"{name} is for the Kalman filter, and this needs the particle filter", key=(name,)
                )
    return found
