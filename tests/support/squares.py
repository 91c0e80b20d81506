"""A transform that the package does not have. Run this module under MPI to send its model to every rank."""

import os
from dataclasses import replace

import numpy as np

import hpcdsge as hd
from hpcdsge.model.reading import read_model
from hpcdsge.model.transforms import TRANSFORMS
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import variable

TRENDING = """var g; varexo e; parameters s; s = 0.2; trend_var(growth_factor=g) A; var(deflator=A) k y;
    model; log(g) = 0.01 + e; y = A^0.7*k(-1)^0.3; k = 0.9*k(-1) + s*y; end;
    initval; g = 1; k = 1; y = 1; end; shocks; var e; stderr 0.01; end;"""


def add_square(equations):
    added = Equation(variable("square"), variable("y") * variable("y"), "square", *equations.place)
    return replace(
        equations,
        variables=(*equations.variables, "square"),
        dynamic=(*equations.dynamic, added),
        static=(*equations.static, added),
    )


TRANSFORMS["square"] = add_square


def transformed(recipe):
    return replace(recipe, transforms=(*recipe.transforms, "square"))


def squared_model():
    return hd.Model.of(transformed(read_model(TRENDING, "trending").recipe))


def answers(solution):
    """A model's equations, and its solution away from the steady state."""
    equations = [str(equation.residual) for equation in solution.model.structure.equations]
    return equations, solution.evaluate(np.outer(solution.model.steady_state_point, [0.9, 1.02])).tolist()


def solved(model):
    return answers(hd.solve(model, "perturbation", order=2))


def solved_there(model):
    return os.getpid(), solved(model), model


def check_workers(backend):
    model = squared_model()
    processes = set()
    for process, found, returned in backend.map(solved_there, [(model,)] * 8):
        assert found == solved(returned) == solved(model)
        processes.add(process)
    assert processes - {os.getpid()}


if __name__ == "__main__":
    from tests.support import squares

    with hd.open_backend("mpi") as opened:
        squares.check_workers(opened)
        print("all is well")
