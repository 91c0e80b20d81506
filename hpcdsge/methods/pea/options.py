"""The options of parameterized expectations."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from hpcdsge import options

Count = Annotated[int, Field(ge=1)]


class Options(options.Options):
    """The options of `pea`, which docs/methods/pea.md describes."""

    periods: Count = 25_000
    replications: Count = 1
    seed: Annotated[int, Field(ge=0)] = 0
    blocks: Count | None = None

    degree: Annotated[int, Field(ge=1, le=10)] | None = None
    terms: tuple[str, ...] | None = None
    expectations: tuple[str, ...] = ()

    quadrature: bool = False
    quadrature_nodes: Annotated[int, Field(ge=2, le=50)] | None = None
    errors: Literal["relative", "absolute"] = "relative"
    accelerate: bool = True
    damping: Annotated[float, Field(gt=0, le=1)] = 0.5
    tolerance: Annotated[float, Field(ge=1e-14, le=1e-2)] = 1e-8
    max_iterations: Count = 2000

    select: Literal["coefficients", "transitory", "permanent"] = "transitory"
    shock: str | None = None
    variables: tuple[str, ...] = ()
    horizon: Annotated[int, Field(ge=2, le=10_000)] = 100

    @model_validator(mode="before")
    @classmethod
    def _accurate_unless_chosen(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Quadrature is the default, except with replications, which are there to measure the noise."""
        if "quadrature" in given or (given.get("replications", 1) != 1 and not given.get("quadrature_nodes")):
            return given
        is_small = "degree" not in given and "terms" not in given  # with no noise, a short sample will do
        return {"quadrature": True, **({"periods": 5000} if is_small else {}), **given}

    @field_validator("expectations", "variables", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given
