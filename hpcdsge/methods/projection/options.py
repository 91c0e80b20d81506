"""The options that every projection method has."""

from typing import Self

from pydantic import Field

from hpcdsge import options as base
from hpcdsge.methods.projection.unknowns import Form


class ProjectionOptions(base.Options):
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    controls: list[str] | None = None
    approximate: Form | None = None
    quadrature_nodes: int | None = Field(None, ge=1, le=200)
    max_iterations: int = Field(50, ge=1)
    blocks: int | None = Field(None, ge=1)

    def briefer(self) -> Self:
        """For a good start, from which a Newton iteration that drags on has met a nearly singular system."""
        return self.model_copy(update={"max_iterations": max(self.max_iterations // 4, 1)})
