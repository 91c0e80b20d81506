"""A method whose solution lists the rho of each solve that led to it. A rho of 0.13 fails."""

from hpcdsge.errors import ConvergenceError
from tests.support.relaxation import Options, Relaxed, check, restore

__all__ = ["Options", "check", "restore"]

STARTS_FROM_NEIGHBOUR = True


def splits(model, options):
    return False


def solve(model, options, backend, start):
    if (rho := model.parameters["rho"]) == 0.13:
        raise ConvergenceError("it was told to fail")
    return Relaxed(model, [*(start.values if start else []), rho])
