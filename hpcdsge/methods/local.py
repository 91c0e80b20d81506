"""What the methods that expand around the steady state share."""

from hpcdsge.errors import OptionError, unknown, warn
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure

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
    if kinked := [f"{each.name} (line {each.line})" for each in structure.equations if each.is_kinked]:
        warn(
            f"{method} ignores the constraint or kink in {', '.join(kinked)}: the branch that holds at "
            "the steady state is taken to hold always"
        )
