"""The options that every projection method has."""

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
