"""The labels under which a case keeps its model file's commands: stoch_simul_2, or stoch_simul_2_global."""

import re
from collections.abc import Callable

from hpcdsge.errors import InputError
from hpcdsge.store.nodes import Node

_LABEL = re.compile(r"(\w+?)_(\d+)(?:_(.+))?")


def label_of(
    case: Node,
    name: str,
    number: int | None,
    method: str | None,
    choose: Callable[[str, str, list[str]], str],
) -> str:
    """`choose` takes a kind, a name and the known names, and refuses one that is not among them."""
    if "file" not in case or case["file"].attributes().get("task") != "commands.file":
        raise InputError("the store holds no commands there; run the .mod file, or give the job [commands]")
    labels = [found for label in case if (found := _LABEL.fullmatch(label))]
    name = choose("command", name, [*dict.fromkeys(found[1] for found in labels)])
    methods = [found[3] for found in labels if found[1] == name]
    if number is not None and (isinstance(number, bool) or number not in range(1, methods.count(None) + 1)):
        raise InputError(f"number must be from 1 to {methods.count(None)} for {name}, not {number!r}")
    label = f"{name}_{int(number or methods.count(None))}"
    if method is not None and not any(methods):
        raise InputError(f"no method answered {name}; run the file with --method {method}")
    return label if method is None else f"{label}_{choose('method', method, [*filter(None, methods)])}"
