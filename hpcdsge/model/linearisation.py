"""The first-order solution, from which every other method starts."""

from dataclasses import dataclass

from hpcdsge.numerics import Floats


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """In deviations from the steady state: variables = policy @ s, s' = transition @ s + impact @ e'."""

    policy: Floats  # (all variables, states)
    transition: Floats  # (states, states)
    impact: Floats  # (states, shocks)
