"""Which variables are taken in logarithms."""

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.kernels.steady_values import is_positive
from hpcdsge.methods.linear.deviations import Deviations
from hpcdsge.model.model import Model
from hpcdsge.simulation.lookup import position_of
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import variable


def logged(model: Model, logs: bool | list[str]) -> tuple[str, ...]:
    """The variables that the option `logs` asks for, in order of declaration."""
    values = model.steady_state
    if isinstance(logs, bool):
        return tuple(name for name in values if is_positive(model, name)) if logs else ()
    for name in logs:
        position_of(name, list(values), "variable", "logs")
        if not is_positive(model, name):
            cause = f"'{name}' cannot be expanded in logarithms: its steady state is {values[name]:.6g}"
            raise OptionError(cause, key=("logs",))
    return tuple(name for name in values if name in logs)


def logs_for(model: Model, asked: bool | list[str]) -> tuple[str, ...]:
    """The variables that `logs` asks for, and the processes whose laws are linear in logarithms only."""
    named = logged(model, asked)
    return *named, *(
        name
        for name in model.structure.processes
        if name not in named
        and is_positive(model, name)
        and _is_linear(model, name, in_logs=True)
        and not _is_linear(model, name, in_logs=False)
    )


def _is_linear(model: Model, process: str, in_logs: bool) -> bool:
    """Whether a process's linearised law of motion still holds exactly far from the steady state."""
    law, deviations = model.structure.processes[process], Deviations(model, [process] if in_logs else [])
    today = variable(process)
    moved = [
        today,
        *(leaf for leaf in law.dated if leaf.op == "shock" or (leaf.name == process and leaf.shift)),
    ]
    (gradient,) = deviations.jacobian([law.residual], moved)
    if not gradient[0]:
        return False
    steps = 0.1 * deviations.sizes(moved) / np.sqrt(np.arange(2, len(moved) + 2))
    steps[0] = -gradient[1:] @ steps[1:] / gradient[0]
    with np.errstate(over="ignore"):
        levels = {leaf: deviations.level(leaf, step) for leaf, step in zip(moved, steps, strict=True)}
    (there,) = evaluate([law.residual], lambda leaf: levels.get(leaf, model.steady_value(leaf)))
    (here,) = evaluate([law.residual], model.steady_value)
    return bool(abs(there - here) <= 1e-8 * np.abs(gradient * steps).sum())
