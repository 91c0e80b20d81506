"""What the methods that expand around the steady state share."""

from hpcdsge.errors import OptionError, unknown, warn
from hpcdsge.model.expression import leaves, walk
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure

KINKS = ("max", "min", "abs", "sign", "lt", "le", "eq", "ne")
# A smaller steady state may be a zero in which a solver left rounding error.
SMALLEST_POSITIVE = 1e-9


def logged(model: Model, logs: bool | list[str]) -> tuple[str, ...]:
    """The variables that the option `logs` asks for, in order of declaration."""
    values = model.steady_state
    if isinstance(logs, bool):
        return tuple(name for name in values if values[name] > SMALLEST_POSITIVE) if logs else ()
    for name in logs:
        if name not in values:
            raise OptionError(unknown("variable", name, values), key=("logs",))
        if values[name] <= 0:
            raise OptionError(
                f"'{name}' cannot be expanded in logarithms: its steady state is {values[name]:.6g}",
                key=("logs",),
            )
    return tuple(name for name in values if name in logs)


def warn_of_kinks(structure: Structure, method: str) -> None:
    if kinked := structure.derived(_kinked_equations, lambda: _kinked_equations(structure)):
        warn(
            f"{method} ignores the constraint or kink in {', '.join(kinked)}: the branch that holds at "
            "the steady state is taken to hold always"
        )


def _kinked_equations(structure: Structure) -> list[str]:
    return [
        f"{equation.name} (line {equation.line})"
        for equation in structure.equations
        if "mcp" in equation.tags
        or any(
            node.op in KINKS and any(leaf.is_dated for leaf in leaves(node))
            for node in walk([equation.residual])
        )
    ]
