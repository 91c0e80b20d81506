"""Names of a model's variables inside a Dataset."""

from collections.abc import Iterable

DIMENSIONS = ("period", "replication", "variable", "point")


def escaped(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """The names, with a trailing underscore on any that is a dimension or is otherwise reserved."""
    names = list(names)
    clashing = {*DIMENSIONS, *reserved}
    taken = {*names, *clashing}
    for position, name in enumerate(names):
        if name in clashing:
            while name in taken:
                name += "_"
            taken.add(name)
            names[position] = name
    return names
