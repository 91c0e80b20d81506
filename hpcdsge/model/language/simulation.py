"""What a file sets for deterministic simulations besides its blocks: initval_file, histval_file and plots."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcdsge.errors import listed
from hpcdsge.model.language.calibration import Run
from hpcdsge.model.language.decoding import decoded
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.matlab.faults import FAILURES, Failure, fault_of
from hpcdsge.model.language.matlab.values import Unknown, flat, known, reals
from hpcdsge.model.language.named_files import read_named
from hpcdsge.model.language.options import Written
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import symbol

PLOTTED = ("simul", "perfect_foresight_solver", "extended_path", "occbin_solver")


def reach(equations: EquationSet) -> dict[str, int]:
    """The longest lags and leads, by the names that M_ has for them.

    Dynare shortens them to one period, and oo_.endo_simul has `maximum_lag` columns of history.
    """
    dated = [leaf for each in (*equations.dynamic, *equations.expectations) for leaf in each.dated]
    found: dict[str, int] = {}
    for word, way in (("lag", -1), ("lead", 1)):
        longest = max([0, *(way * leaf.shift for leaf in dated)])
        found |= dict.fromkeys((f"maximum_{word}", f"maximum_endo_{word}"), min(longest, 1))
        found |= {f"maximum_exo_{word}": 0, f"orig_maximum_{word}": longest}
    return found


def note_plot(written: Written, run: Run) -> None:
    """`rplot` and `occbin_graph` ask for a figure of the latest path."""
    if solver := next((each for each in reversed(run.commands) if each.name in PLOTTED), None):
        solver.plots.append(written.names)


def read_initval_file(written: Written, run: Run) -> None:
    """The first observation also serves as initval."""
    leaves = [leaf for leaf in run.declarations.leaves.values() if leaf.op != "parameter"]
    try:
        run.series = _series(written, run, [leaf.name for leaf in leaves])
    except FAILURES as error:
        run.series = Unknown(fault_of(error, written.quoted, written.place))
    run.initial, run.history = None, {}
    for leaf in leaves:
        run.set(
            leaf, run.series if isinstance(run.series, Unknown) else run.series[leaf.name][0], written.place
        )


def read_histval_file(written: Written, run: Run) -> None:
    names = [name for name, leaf in run.declarations.leaves.items() if leaf.op != "parameter"]
    lags = max(run.reach["orig_maximum_lag"], 1)
    try:
        series = _series(written, run, names)
        if any(len(values) < lags for values in series.values()):
            raise Failure(f"the file needs {lags} observations, one for each lag")
    except FAILURES as error:
        return run.spoil_commands(fault_of(error, written.quoted, written.place))
    run.history = {(name, -back): symbol(f"{name}#-{back}") for name in names for back in range(lags)}
    run.values.update(
        {leaf: float(series[name][lags - 1 + date]) for (name, date), leaf in run.history.items()}
    )


def _series(written: Written, run: Run, names: list[str]) -> dict[str, Floats]:
    options = written.options
    if "series" in options:
        raise Failure("hpcdsge has no dseries; give a datafile")
    bounds = {key: options[key] for key in options if key.endswith(("obs", "simulation_period"))}
    if any(type(value) is not int or value < 1 for value in bounds.values()):
        raise Failure("observations must be given by their numbers, from 1")
    numbers: dict[str, Any] = bounds
    first = numbers.get("first_obs", 1) - 1
    if "first_simulation_period" in numbers:
        first = numbers["first_simulation_period"] - 1 - run.reach["orig_maximum_lag"]
    last = first + numbers["nobs"] if "nobs" in numbers else numbers.get("last_obs")
    columns = _columns(str(options.get("datafile") or written.file), run)
    if missing := [name for name in names if name not in columns]:
        raise Failure(f"the file lacks {listed(missing)}")
    series = {name: flat(reals(known(columns[name])))[first:last] for name in names}
    if first < 0 or not all(map(len, series.values())):
        raise Failure("the file does not have those observations")
    return series


def _columns(name: str, run: Run) -> Mapping[str, Any]:
    content = read_named(run.machine, name, (".m", ".mat", ".csv")).read()
    if not isinstance(content, bytes):
        return content
    try:
        rows = [row for row in csv.reader(io.StringIO(decoded(content)), skipinitialspace=True) if row]
        columns = list(zip(*rows, strict=True))
        wanted = (each for each in columns if each[0].strip() in run.declarations.leaves)
        return {each[0].strip(): np.array([[float(word or "nan") for word in each[1:]]]) for each in wanted}
    except (ValueError, csv.Error):
        raise Failure(
            "the file must be .m, .mat, or .csv with a row of names and rows of as many numbers"
        ) from None
