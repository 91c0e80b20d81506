"""The options of value iteration, and the grid that they ask for."""

from typing import Annotated, Literal

from pydantic import Field

from hpcdsge import options as base
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.simulation.quadrature import default_kind


class Options(base.Options):
    """The options of `vfi`, which docs/methods/vfi.md describes."""

    reward: str
    discount: str | float
    grid: dict[str, Annotated[int, Field(ge=3)]] = Field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    markov_chain: Literal["tauchen", "rouwenhorst"] | None = None
    quadrature_nodes: int | None = Field(None, ge=2, le=100)
    tolerance: float = Field(1e-12, gt=0, lt=1)
    max_iterations: int = Field(500, ge=1)
    blocks: int | None = Field(None, ge=1)


def quadrature_count(planner: Planner, options: Options) -> int:
    return options.quadrature_nodes or int(
        default_kind("vfi", planner.model.shocks, bool(planner.inequalities))
    )


def grid_counts(planner: Planner, given: dict[str, int]) -> tuple[int, ...]:
    """The nodes of each axis, endogenous states first. The defaults shrink as the states grow in number."""
    model = planner.model
    endogenous = [model.states[row] for row in planner.endogenous]
    exogenous = model.states[model.structure.endogenous_state_count :]
    per_endogenous = 1000 if len(endogenous) == 1 else 64
    per_exogenous = {1: 41, 2: 17, 3: 9}.get(len(exogenous) + len(endogenous) - 1, 6)
    if planner.inequalities and per_exogenous > 20:  # V'' jumps where a constraint starts to bind
        per_exogenous = 2 * per_exogenous - 1
    return (
        *(given.get(name, per_endogenous) for name in endogenous),
        *(given.get(name, per_exogenous) for name in exogenous),
    )
