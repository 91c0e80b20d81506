"""What MATLAB code sees of Dynare: M_, oo_ and options_, and a few of its functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from hpcdsge.errors import unknown
from hpcdsge.model.language.calibration import Calibration, Run
from hpcdsge.model.language.commands import Command
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.keywords import STOCHASTIC
from hpcdsge.model.language.matlab.faults import Failure, Fault, MatlabError, require_room
from hpcdsge.model.language.matlab.frames import Frame, Shared
from hpcdsge.model.language.matlab.library import LIBRARY, builtin
from hpcdsge.model.language.matlab.library.session import mark_as_written, refusing
from hpcdsge.model.language.matlab.values import (
    EMPTY,
    Cell,
    Deferred,
    Lazy,
    Names,
    Partial,
    Unknown,
    Value,
    boxed,
    column,
    flat,
    known,
    like,
    numbers,
    scalar,
    simple,
    text,
    texts,
    whole,
)
from hpcdsge.model.language.options import Written
from hpcdsge.model.language.source import Fragment
from hpcdsge.symbolic.expression import Expr

# The defaults that files read. Any other field has no value until the file sets it.
OPTIONS: dict[str, Value] = {"qz_criterium": EMPTY, "dynatol": {"f": 1e-5, "x": 1e-5}}
OPTIONS |= {"order": 2.0, "irf": 40.0, "periods": 0.0, "drop": 100.0, "ar": 5.0, "hp_filter": 0.0}
OPTIONS |= dict.fromkeys(("noprint", "nograph", "TeX", "loglinear", "ramsey_policy", "debug"), 0.0)
OPTIONS |= {"solve_tolf": math.ulp(1.0) ** (1 / 3), "solve_tolx": math.ulp(1.0) ** (2 / 3)}

_RESULTS = """dr mean var autocorr gamma_y irfs variance_decomposition conditional_variance_decomposition
    contemporaneous_correlation skewness kurtosis endo_simul exo_simul deterministic_simulation forecast osr
    planner_objective_value occbin posterior posterior_mode posterior_mean posterior_std_at_mode mle_mode
    MarginalDensity SmoothedVariables SmoothedShocks FilteredVariables UpdatedVariables shock_decomposition"""
_READ_BY_COMMANDS = ("exo_det_simul", "det_shocks", "endo_histval", "H")


class Live(Shared):
    """A struct of which some fields show the calibration, and set it when they are assigned."""

    def __init__(self, run: Run, own: Mapping[str, Value], read: Callable[[Run], dict[str, Value]]) -> None:
        super().__init__(dict(own))
        self._run, self._read, self._version = run, read, -1

    def value(self) -> Value:
        if self._version != self._run.version:
            self._run.machine.spend(10 + len(self._run.values) // 20)
            self._value, self._version = self._value | self._read(self._run), self._run.version
        return self._value

    def set(self, value: Value) -> None:
        old = self.value()
        if isinstance(value, Unknown):
            value = old | dict.fromkeys([*self._read(self._run), *old.keys() & _RESULTS.split()], value)
        if not isinstance(value, dict):
            raise MatlabError("M_ and oo_ must stay structs")
        for name in _WRITERS.keys() & old.keys():
            if value.get(name, old[name]) is not old[name]:
                _WRITERS[name](self._run, old[name], value[name])
                self._version = -1
        edited = [name for name in value if value[name] is not old.get(name)]
        if len(edited) == 1 and edited[0] in _READ_BY_COMMANDS:
            cause = f"the line sets {edited[0]}, which the commands after it would read, and hpcdsge's do not"
            self._run.spoil_commands(Fault(cause, self._run.machine.frames[-1].place))
        self._value = value

    def show(self, fields: Mapping[str, Value]) -> None:
        """Change fields as a command does, which is no edit by the file."""
        self._value = self._value | fields


def description(declarations: Declarations, name: str) -> dict[str, Value]:
    """The fields of M_ that never change. It has no auxiliary variables."""
    variables, shocks = declarations.names("variable"), declarations.random_shocks
    fields: dict[str, Value] = {"fname": name, "dname": name, "aux_vars": EMPTY}
    for kind, names in (("endo", variables), ("exo", shocks), ("param", declarations.names("parameter"))):
        fields |= {f"{kind}_names": Names(column(names).items), f"{kind}_nbr": float(len(names))}
    return fields | {
        "orig_endo_nbr": fields["endo_nbr"],
        "exo_det_nbr": float(len(declarations.deterministic)),
    }


def vector(calibration: Calibration, leaves: list[Expr], shape: tuple[int, int] | None = None) -> Value:
    def element(leaf: Expr) -> Value:
        fault = None if leaf in calibration.values else calibration.faults.get(leaf)
        if fault:
            return math.nan if fault.is_numerical else Unknown(fault)
        return calibration.level(leaf) if leaf.op != "symbol" else calibration.values.get(leaf, 0.0)

    result = like(Partial(EMPTY), boxed(list(map(element, leaves)), shape or (len(leaves), 1)))
    return result.items.item() if isinstance(result, Partial) and len(leaves) == 1 else result


def model_fields(run: Run) -> dict[str, Value]:
    now, shocks, unmirrored = run.copy(), run.declarations.random_shocks, dict(run.unmirrored)

    def covariance() -> Value:
        run.machine.spend(len(shocks) ** 2)
        entries = [(a, b) for b in shocks for a in shocks]
        shown = vector(now, [covariance_of(a, b) for a, b in entries], (len(shocks),) * 2)
        if not isinstance(shown, np.ndarray):
            return shown
        for (a, b), (old, new) in unmirrored.items():
            if now.values.get(covariance_of(a, b)) == new:
                shown[shocks.index(a), shocks.index(b)] = old
        return shown

    fields = {"params": Lazy(partial(vector, now, run.leaves["parameter"])), "Sigma_e": Lazy(covariance)}
    return fields | {name: run.result(f"M_.{name}") for name in fields if run.hides_estimates}


def result_fields(run: Run) -> dict[str, Value]:
    now = run.copy()
    fields: dict[str, Value] = {
        "steady_state": Lazy(partial(vector, now, run.leaves["variable"])),
        "exo_steady_state": Lazy(partial(vector, now, run.leaves["shock"])),
    }
    return fields if run.results else fields | {"dr": {"ys": fields["steady_state"]}}


def results_of(run: Run) -> dict[str, Value]:
    """The fields of oo_ that the commands so far have set."""
    fields = {name: run.result(f"oo_.{name}") for name in _RESULTS.split()}
    return fields | {name: run.edits[name] for name in run.shown_edits}


def leave_variables(run: Run, command: Command) -> None:
    """Dynare assigns each simulated series, and each response, to a variable of its name."""
    base, variables = run.machine.base, run.declarations.names("variable")

    def has(option: str) -> bool:
        value = command.settings.get(option, OPTIONS[option])
        return command.name in STOCHASTIC and (type(value) is not float or value > 0)

    run.machine.spend((len(variables) + len(base.variables) + len(run.strings)) // 10)
    if has("periods") or command.name in ("simul", "perfect_foresight_solver"):
        paths = run.result("oo_.endo_simul")
        for row, name in enumerate(variables):
            base.set(name, Lazy(partial(lambda at: simple(numbers(known(paths))[at, :, None]), row)))
    # Any other response is found when it is read. These would show an old value, or not seem to exist.
    listed, shocks = set(command.variables or variables), run.declarations.random_shocks
    for name in {*base.variables, *run.strings} if has("irf") else ():
        if any(name.endswith(f"_{each}") and name[: -len(each) - 1] in listed for each in shocks):
            base.set(name, run.result(name))


def elements(value: Value, count: int) -> list[Value]:
    """The first `count` of an array, each a number or Unknown."""
    try:
        value = known(value)
    except Failure as failure:
        if not failure.fault:
            raise
        return [Unknown(failure.fault)] * count
    found = flat(value if isinstance(value, Partial) else numbers(value))[:count].tolist()
    if len(found) < count:
        raise MatlabError(f"{len(found)} values stand where the model has {count}")
    return found


def changes(old: Value, new: Value, count: int) -> list[tuple[int, Value]]:
    before: list[Value] = [None] * count
    with suppress(Failure):
        before = elements(old, count)
    pairs = enumerate(zip(before, elements(new, count), strict=True))
    return [(at, b) for at, (a, b) in pairs if a is not b and a != b and (a == a or b == b)]


def write_leaves(kind: str, run: Run, old: Value, new: Value) -> None:
    run.machine.spend(len(run.leaves[kind]) // 10)
    for at, value in changes(old, new, len(run.leaves[kind])):
        run.set(run.leaves[kind][at], value, run.machine.frames[-1].place)


def _write_covariance(run: Run, old: Value, new: Value) -> None:
    shocks = run.declarations.random_shocks
    if not isinstance(new, Deferred) and len(flat(new)) != len(shocks) ** 2:
        raise MatlabError(f"M_.Sigma_e must have {len(shocks)} rows and columns")
    changed = dict(changes(old, new, len(shocks) ** 2))
    for at, value in changed.items():
        across, down = divmod(at, len(shocks))
        pair = shocks[down], shocks[across]
        # The entry across the diagonal keeps its value until it is set too, since a loop may yet read it.
        if not run.unmirrored.pop(pair, None) and down * len(shocks) + across not in changed:
            before = run.unmirrored.get(pair[::-1], (run.values.get(covariance_of(*pair), 0.0),))[0]
            run.unmirrored[pair[::-1]] = before, value
        first, second = sorted((down, across))
        run.set_covariance(shocks[first], shocks[second], value, run.machine.frames[-1].place)


def _write_path(name: str, run: Run, old: Value, new: Value) -> None:
    if new is not run.left[name]:
        run.edits[name] = new
        run.shown_edits.add(name)


_WRITERS: dict[str, Callable[[Run, Value, Value], None]] = {
    "endo_simul": partial(_write_path, "endo_simul"),
    "exo_simul": partial(_write_path, "exo_simul"),
    "params": partial(write_leaves, "parameter"),
    "Sigma_e": _write_covariance,
    "steady_state": partial(write_leaves, "variable"),
    "exo_steady_state": partial(write_leaves, "shock"),
}


def as_matlab(value: Any) -> Value:
    """From Python's kinds of value. A vector becomes a column."""
    if isinstance(value, Mapping):
        return {name: as_matlab(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        items = list(map(as_matlab, value))
        return simple(np.array(items)) if all(type(item) is float for item in items) else Cell(boxed(items))
    return simple(value[:, None] if isinstance(value, np.ndarray) and value.ndim == 1 else value)


def _leaf(frame: Frame, name: Value, kind: str) -> Expr:
    declarations = frame.machine.run.declarations
    (name,) = map(str.strip, texts(name))
    if name not in declarations.leaves or declarations.leaves[name].op != kind:
        raise MatlabError(unknown(kind, name, declarations.names(kind)))
    return declarations.leaves[name]


@builtin("set_param_value", "setter")
def _set_parameter(name: Value, value: Value, *, frame: Frame) -> None:
    run, leaf = frame.machine.run, _leaf(frame, name, "parameter")
    run.set(leaf, *elements(value, 1), frame.place)
    run.copy_to_workspace(leaf)


@builtin("set_shock_stderr_value", "setter")
def _set_size(name: Value, value: Value, *, frame: Frame) -> None:
    name, (size,) = _leaf(frame, name, "shock").name, elements(value, 1)
    frame.machine.run.set_covariance(
        name, name, size if isinstance(size, Unknown) else size * size, frame.place
    )


@builtin("get_param_by_name")
def _parameter(name: Value, *, frame: Frame) -> Value:
    run, leaf = frame.machine.run, _leaf(frame, name, "parameter")
    if run.hides_estimates:
        return flat(known(run.result("M_.params")))[run.leaves["parameter"].index(leaf)]
    return run.level(leaf)


@builtin("get_shock_stderr_by_name")
def _size(name: Value, *, frame: Frame) -> Value:
    run = frame.machine.run
    at = run.leaves["shock"].index(_leaf(frame, name, "shock"))
    return math.sqrt(known(flat(known(run.model.value()["Sigma_e"]))[at * (len(run.leaves["shock"]) + 1)]))


@builtin("stoch_simul", "setter")
def _stoch_simul(*given: Value, frame: Frame) -> Value:
    """stoch_simul(names) before Dynare 4.6, and since then stoch_simul(M_, options_, oo_, names)."""
    run, names = (
        frame.machine.run,
        " ".join(texts(given[-1])) if given and not isinstance(given[-1], Unknown) else "",
    )
    structs = (run.model, run.settings)
    own = [each.value() for each in structs]
    for struct, value in zip(structs, given[:-1], strict=False):
        struct.set(value)
    before = run.outcome.value()
    run.perform(Written("stoch_simul", frame.place, body=Fragment.of(names), quoted="`stoch_simul`"))
    outputs = run.result("info"), run.outcome.value(), run.settings.value(), run.model.value()
    if given[1:]:  # then oo_ changes only if the second output is assigned to it
        run.outcome.show({name: before[name] for name in _RESULTS.split() if name in before})
    for struct, value, passed in zip(structs, own, given[:-1], strict=False):
        if passed is not value:
            struct.set(value)
    return outputs


def _command(name: str, *_: Value, frame: Frame) -> None:
    frame.machine.run.perform(Written(name, frame.place, quoted=f"`{name}`"))


COMMAND_FUNCTIONS = (
    "stoch_simul",
    "steady",
    "check",
    "resid",
    "perfect_foresight_setup",
    "perfect_foresight_solver",
)
for _name in COMMAND_FUNCTIONS[1:]:
    builtin(_name, "action")((lambda name: lambda *_, frame: _command(name, frame=frame))(_name))

builtin("user_has_matlab_license user_has_octave_forge_package")(lambda _: True)
builtin("varlist_indices")(
    lambda names, known: simple(np.array([[texts(known).index(name) + 1.0] for name in texts(names)]))
)
builtin("add_auxiliary_variables_to_steadystate")(lambda ys, *_: ys)
builtin("isoctave matlab_ver_less_than octave_ver_less_than")(lambda *_: False)
refusing(
    """skipline dprintf dyntable dyn_latex_table dyn_figure dyn_saveas set_dynare_seed set_dynare_threads
    dynare_version generate_trace_plots mh_autocorrelation_function trace_plot send_irfs_to_workspace
    send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace rplot model_info
    write_latex_parameter_table write_latex_definitions collect_latex_files print_info corr""",
    "it only prints or plots",
    "silent",
)


@builtin("datatomfile", "writer")
def _simulation_to_file(name: Value, names: Value = EMPTY, new_names: Value = EMPTY, *, frame: Frame) -> None:
    """Nothing is written, but a later `datafile` finds the simulated series."""
    run, path = frame.machine.run, f"{text(name).removesuffix('.m')}.m"
    mark_as_written(path, frame=frame)
    variables, paths = run.declarations.names("variable"), run.outcome.value()["endo_simul"]
    chosen, renamed = (
        [each.strip() for each in texts(given)] if len(flat(given)) else [] for given in (names, new_names)
    )
    rows = [variables.index(each) for each in chosen or variables]
    series = [Lazy(partial(lambda row: numbers(known(paths))[row][:, None], row)) for row in rows]
    run.machine.disk.write(path, dict(zip(renamed or chosen or variables, series, strict=True)))


@builtin("demean")
def _demeaned(values: Value) -> Value:
    table = numbers(values)
    return table - table.mean(axis=None if 1 in table.shape else 0)


@builtin("dynare_solve")
def _dynare_solve(function: Value, start: Value, _: Value = None, *extras: Value, frame: Frame) -> Value:
    x, _, flag = LIBRARY["fsolve"].call(frame, [function, start, EMPTY, *extras], 3)
    return x, flag < 1


@builtin("qmc_sequence")
def _sobol(dimension: Value, seed: Value, kind: Value, count: Value = 1.0) -> Value:
    """Uniform Sobol points. Beyond two dimensions there are several such sequences."""
    from scipy.stats import qmc

    if whole(dimension) not in (1, 2) or scalar(kind) != 0:
        raise TypeError
    require_room([whole(seed) + whole(count)])
    points = qmc.Sobol(whole(dimension), scramble=False).random_base2(
        (whole(seed) + whole(count)).bit_length()
    )
    return points[whole(seed) : whole(seed) + whole(count)].T, whole(seed) + whole(count)
