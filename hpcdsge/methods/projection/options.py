"""The options that every projection method has."""

from typing import Self

from pydantic import Field

from hpcdsge import options as base
from hpcdsge.methods.projection.unknowns import Form


class ProjectionOptions(base.Options):
    """The options that docs/methods/projection.md describes."""

    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    controls: list[str] | None = None
    approximate: Form | None = None
    quadrature_nodes: int | None = Field(None, ge=1, le=200)
    max_iterations: int = Field(50, ge=1)
    max_seconds: float | None = Field(None, gt=0)
    blocks: int | None = Field(None, ge=1)

    def with_fewer_iterations(self) -> Self:
        """A quarter of the steps. From a good guess, needing more signals a nearly singular system."""
        return self.model_copy(update={"max_iterations": max(self.max_iterations // 4, 1)})
