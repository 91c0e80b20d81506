"""Each task's accuracy, failures and warnings, as the report and the command's table both lead with them."""

from collections.abc import Iterable
from math import nan
from typing import NamedTuple

import numpy as np

from hpcdsge.store import Entry, Store

_MOST_PLACES = 3


class Accuracy(NamedTuple):
    """Errors in log10; NaN where they are not known."""

    largest: float
    mean: float
    static: float  # the worst mean error of an equation without an expectation
    units: str
    is_quick: bool  # only the solver's own check, with both figures on the ergodic set


class Remark(NamedTuple):
    kind: str  # failure, warning or note
    where: str
    message: str


def accuracy_of(entry: Entry, store: Store | None) -> Accuracy:
    """From the entry's first `euler_errors`, or else from its solver's own check."""
    for label, result in entry.analyses.items():
        if store is not None and result.analysis == "euler_errors" and not result.failure:
            variables = store.group(f"{entry.path}/{label}").variables
            units = ", ".join(dict.fromkeys(variables["unit"].decode()[1].tolist()))
            static = float(np.fmax.reduce(variables["static_mean"].data, initial=nan))
            return Accuracy(float(variables["max"].data), float(variables["mean"].data), static, units, False)
    largest, mean = (entry.diagnostics.get(f"euler_error_{which}", nan) for which in ("max", "mean"))
    return Accuracy(largest, mean, nan, "", True)


def remarks_of(entries: Iterable[Entry], job_warnings: str = "") -> list[Remark]:
    """Failures first. Places that share a message share a remark."""
    places = {("warning", message): ["the job"] for message in job_warnings.splitlines()}
    for entry in entries:
        parts = [(entry.path, entry.diagnostics, entry.failure)]
        parts += [(f"{entry.path}/{r.label}", r.attrs, r.failure) for r in entry.analyses.values()]
        for path, attrs, failure in parts:
            messages = [("failure", failure), ("note", attrs.get("note"))]
            messages += [("warning", line) for line in attrs.get("warnings", "").splitlines()]
            for kind, message in messages:
                if message:
                    places.setdefault((kind, message), []).append(path[1:])
    remarks = [Remark(kind, _first_few(paths), message) for (kind, message), paths in places.items()]
    return sorted(remarks, key=lambda remark: remark.kind != "failure")


def _first_few(paths: list[str]) -> str:
    more = len(paths) - _MOST_PLACES
    return ", ".join(paths[:_MOST_PLACES]) + (f" and {more} more" if more > 0 else "")
