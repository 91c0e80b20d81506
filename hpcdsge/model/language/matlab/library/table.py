"""The table of the library's functions. A model file can call nothing else of Python's."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from hpcdsge.model.language.matlab.faults import FAILURES, Failure
from hpcdsge.model.language.matlab.frames import Frame
from hpcdsge.model.language.matlab.values import Function, Value, described, simple

F = TypeVar("F", bound=Callable[..., Any])

LIBRARY: dict[str, Function] = {}


def builtin(names: str, role: str = "pure", is_cubic: bool = False) -> Callable[[F], F]:
    """Enter a Python function under MATLAB's names.

    It returns a value, a tuple of its outputs, or None. It may ask for the keywords `frame` and `nargout`.

    | Role | A call that stands alone | If it is not known whether it runs |
    |---|---|---|
    | pure | only shows a value, and is skipped | nothing is lost |
    | silent | prints, plots or writes, and is skipped | nothing is lost |
    | writer | writes nothing, but a file that it names can no longer be read | nothing is lost |
    | aside | runs | nothing is lost |
    | action | runs | anything may be lost |
    | setter | runs, even with arguments that are Unknown | anything may be lost |
    """

    def enter(function: F) -> F:
        extras = inspect.getfullargspec(function).kwonlyargs if inspect.isfunction(function) else []
        for name in names.split():
            LIBRARY[name] = Function(name, _caller(name, function, extras, is_cubic), role)
        return function

    return enter


def _caller(name: str, function: Any, extras: list[str], is_cubic: bool) -> Any:
    def call(frame: Frame, arguments: list[Value], wanted: int) -> list[Value]:
        machine, context = frame.machine, {"frame": frame, "nargout": wanted}
        machine.spend(2)
        machine.spend_on(*arguments, is_cubic=is_cubic)
        try:
            result = function(*arguments, **{key: context[key] for key in extras})
        except Failure:
            raise
        except FAILURES:
            given = ", ".join(map(described, arguments[:6])) or "no argument"
            raise Failure(f"hpcdsge's {name} does not take {given}") from None
        outputs = result if isinstance(result, tuple) else () if result is None else (result,)
        if wanted > len(outputs):
            raise Failure(f"hpcdsge's {name} does not give {wanted} values")
        return [machine.made(simple(output)) for output in outputs[: max(wanted, 1)]]

    return call
