"""The options of value iteration, and the grid that they ask for."""

from typing import Annotated, Literal

from pydantic import Field

from hpcdsge import options as base
from hpcdsge.methods.vfi.problem import Planner


class Options(base.Options):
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
    return options.quadrature_nodes or (41 if planner.limits else 11)


def grid_counts(planner: Planner, given: dict[str, int]) -> tuple[int, ...]:
    """The nodes of the planner's stocks, then of the exogenous states. Defaults shrink as states multiply."""
    model = planner.model
    stocks = [model.states[row] for row in planner.stocks]
    exogenous = model.states[model.structure.endogenous_state_count :]
    per_stock = 1000 if len(stocks) == 1 else 64
    per_process = {1: 41, 2: 17, 3: 9}.get(len(exogenous) + len(stocks) - 1, 6)
    if planner.limits and per_process > 20:  # the value's curvature jumps where a limit starts to bind
        per_process = 2 * per_process - 1
    return (
        *(given.get(name, per_stock) for name in stocks),
        *(given.get(name, per_process) for name in exogenous),
    )
