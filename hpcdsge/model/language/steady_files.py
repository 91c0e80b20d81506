"""The files that give a steady state: NAME_steadystate.m, and that of load_params_and_steady_state."""

from dataclasses import replace

from hpcdsge.errors import SteadyStateError
from hpcdsge.model.language.calibration import Run
from hpcdsge.model.language.decoding import decoded
from hpcdsge.model.language.matlab.disk import HOME
from hpcdsge.model.language.matlab.faults import FAILURES, Failure, Fault, MatlabError, fault_of
from hpcdsge.model.language.matlab.program import Definition
from hpcdsge.model.language.matlab.values import flat, known, numbers
from hpcdsge.model.language.options import Written
from hpcdsge.model.language.parsing import read_number
from hpcdsge.model.language.source import Place
from hpcdsge.model.language.workspace import elements, vector, write_leaves


class SteadyStateFile:
    """`[ys, params, check] = f(ys, exo, M_, options_)`

    Before Dynare 4.6 it was `[ys, check] = f(ys, exo)`, and set parameters through the global M_.
    """

    def __init__(self, run: Run, name: str) -> None:
        self._run, self.name = run, f"{name}_steadystate.m"
        self._last: list[float | None] = []
        try:
            self._function = run.machine.in_file(f"{HOME}/{self.name}")
        except Failure as failure:
            raise fault_of(failure, self.name, run.machine.base.place).error() from None

    def __bool__(self) -> bool:
        return self._function is not None

    def evaluate(self) -> None:
        run, variables = self._run, self._run.leaves["variable"]
        inputs = [run.values.get(leaf) for leaf in (*run.leaves["parameter"], *run.leaves["shock"])]
        if self._last == inputs + list(map(run.values.get, variables)):
            return  # a file says `steady; check; stoch_simul;`
        definition = run.machine.definition_of(self._function)
        place = definition.place if definition else Place(self._function.name, 1)
        run.closed_form, run.stated = self.name, {*run.stated, *variables}
        try:
            run.machine.disk.require_unwritten(f"{HOME}/{self.name}")
            if not definition or not definition.outputs:
                raise Failure("it must be a function that returns [ys, params, check] or [ys, check]")
            run.is_stating = True
            self._call(definition, place)
        except FAILURES as error:
            fault = fault_of(error, self.name, place)
            is_numerical = fault.is_numerical or isinstance(error, MatlabError)
            raise replace(fault, is_in_closed_form=is_numerical).error() from None
        finally:
            run.is_stating = False
        self._last = inputs + list(map(run.values.get, variables))

    def _call(self, definition: Definition, place: Place) -> None:
        run, variables, model = self._run, self._run.leaves["variable"], self._run.model.value()
        given = [vector(run, variables), vector(run, run.leaves["shock"]), model, run.settings.value()]
        outputs, taken = definition.outputs, len(definition.parameters)
        is_older = taken <= 2 and "param" not in "".join(outputs[1:2]).lower()  # its third output is its own
        wanted = min(len(outputs), 2 if is_older else 3)
        ys, *others = self._function.call(run.machine.base, given[:taken], wanted)
        if others and (code := flat(numbers(known(others[-1])))[:1]).any():
            raise SteadyStateError(
                f"{place}: {self.name} finds no steady state: it returns {code[0]:g} as its check"
            )
        if len(others) == 2:
            write_leaves("parameter", run, model["params"], others[0])
        for leaf in run.leaves["parameter"]:
            if leaf not in run.values and leaf not in run.faults:
                run.forget(
                    leaf, Fault(f"the model file does not set it, and {self.name} leaves it NaN", place, True)
                )
        for leaf, value in zip(variables, elements(ys, len(variables)), strict=True):
            run.set(leaf, value, place)


def load_values(run: Run, statement: Written) -> None:
    """Pairs of a name and a number. Dynare ignores a name that is not declared."""
    name = statement.file
    try:
        content = run.machine.disk.data([name])
        words = decoded(content).split()
        pairs = [(word, read_number(number)) for word, number in zip(words[::2], words[1::2], strict=True)]
    except FAILURES as error:
        cause = (
            error if isinstance(error, Failure) else Failure(f"'{name}' must list names, each with a number")
        )
        raise fault_of(cause, statement.quoted, statement.place).error() from None
    for word, value in pairs:
        if word in run.declarations.leaves:
            run.set(run.declarations.leaves[word], value, statement.place)
