"""Each solution's accuracy, failures and warnings, for the report's summary and the command line's."""

from collections.abc import Iterable
from math import nan
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import listed
from hpcdsge.store import Entry, Store, TaskEntry


class Accuracy(NamedTuple):
    """Errors in log10; NaN where they are not known."""

    largest: float
    mean: float
    static: float  # the worst mean error of an equation without an expectation
    units: str
    is_quick: bool  # the figures are from the solver's own check, and both are on the ergodic set


class Remark(NamedTuple):
    kind: str  # failure, warning, note or skipped
    where: str
    message: str


def accuracy_of(entry: Entry, store: Store | None) -> Accuracy:
    """The Euler errors from the entry's first `euler_errors` analysis, or else from its solver's check."""
    for label, result in entry.analyses.items():
        if store is not None and result.analysis == "euler_errors" and not result.failure:
            variables = store.group(f"{entry.path}/{label}").variables
            units = ", ".join(dict.fromkeys(variables["unit"].decode()[1].tolist()))
            static = float(np.fmax.reduce(variables["static_mean"].data, initial=nan))
            return Accuracy(float(variables["max"].data), float(variables["mean"].data), static, units, False)
    largest, mean = (entry.diagnostics.get(f"euler_error_{which}", nan) for which in ("max", "mean"))
    return Accuracy(largest, mean, nan, "", True)


def remarks_of(
    entries: Iterable[Entry], job_warnings: str = "", commands: Iterable[TaskEntry] = ()
) -> list[Remark]:
    """Collect failures, warnings and notes, with failures first. A repeated message is listed once."""
    places = {("warning", message): ["the job"] for message in job_warnings.splitlines()}
    parts = []
    for entry in entries:
        parts.append((entry.path, entry.diagnostics, entry.failure))
        parts += [(f"{entry.path}/{r.label}", r.attrs, r.failure) for r in entry.analyses.values()]
    for path, attrs, failure in (*parts, *((task.path, task.attrs, task.failure) for task in commands)):
        messages = [("failure", failure), ("note", attrs.get("note"))]
        messages += [("warning", line) for line in attrs.get("warnings", "").splitlines()]
        messages += [("skipped", line) for line in attrs.get("skipped", "").splitlines()]
        for kind, message in messages:
            if message:
                places.setdefault((kind, message), []).append(path[1:])
    remarks = [Remark(kind, listed(paths, 3), message) for (kind, message), paths in places.items()]
    return sorted(remarks, key=lambda remark: remark.kind != "failure")
