"""The table of a store: each task's Euler errors and time, then its warnings and failures."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from hpcdsge.store import Entry, Store


def accuracy_of(entry: Entry, store: Store | None) -> tuple[float | None, float | None, bool]:
    """The largest and the mean log10 Euler error, and whether they are only the solver's own quick check."""
    for label, result in entry.analyses.items():
        if store is not None and result.analysis == "euler_errors" and result.failure is None:
            variables = store.group(f"{entry.path}/{label}").variables
            return float(variables["max"].data), float(variables["mean"].data), False
    return entry.diagnostics.get("euler_error_max"), entry.diagnostics.get("euler_error_mean"), True


def print_store(store: Store, most: int | None = None) -> None:
    total, failures = store.attrs["tasks"], store.attrs["failures"]
    solves = total - len(store.estimations)
    if solves:
        print_entries(islice(store, most), store)
    if most is not None and solves > most:
        print(f"... and {solves - most:,} more tasks, which 'hpcdsge show' lists.")
    if store.estimations:
        from hpcdsge.cli.estimates import print_estimations

        print_estimations(store, is_brief=most is not None)
    counts = [f"{total:,} task{'s' * (total != 1)}"]
    counts += [
        f"{n:,} {what}" for n, what in ((failures, "failed"), (store.attrs["warned"], "with warnings")) if n
    ]
    print(f"\n{store.path}: {', '.join(counts)}")


def print_entries(entries: Iterable[Entry], store: Store | None = None) -> None:
    rows = [["model", "case", "method", "Euler max", "Euler mean", "seconds", "workers"]]
    notes: dict[tuple[str, str], list[str]] = defaultdict(list)
    for message in store.attrs.get("warnings", "").splitlines() if store else ():
        notes["warning", message] = []
    has_quick_check = False
    for entry in entries:
        rows.append([entry.model, entry.case, entry.label])
        if entry.failure:
            rows[-1] += ["failed", "", "", ""]
        else:
            *errors, is_quick = accuracy_of(entry, store)
            has_quick_check |= is_quick and errors[0] is not None
            rows[-1] += [_figure(error, "*" * is_quick) for error in errors]
            rows[-1] += [f"{entry.diagnostics['seconds']:.3f}", str(entry.diagnostics["workers"])]
        _add_notes(notes, entry.path[1:], entry.diagnostics, entry.failure)
        for label, result in entry.analyses.items():
            _add_notes(notes, f"{entry.path[1:]}/{label}", result.attrs, result.failure)
    print_table(rows, text_columns=3)
    if any(row[3] not in ("-", "failed") for row in rows[1:]):
        print("Euler errors are in log10: the largest over a box of states, and the mean on the ergodic set.")
    if has_quick_check:
        print("* The solver's own quick check, both on the ergodic set.")
    for (kind, message), places in notes.items():
        where = ", ".join(places[:3]) + (f" and {len(places) - 3} more" if len(places) > 3 else "")
        print(f"\n{kind}: {where}\n{textwrap.indent(message, '  ')}")


def _add_notes(
    notes: dict[tuple[str, str], list[str]], place: str, attrs: dict[str, Any], failure: str | None
) -> None:
    for message in attrs.get("warnings", "").splitlines():
        notes["warning", message].append(place)
    if failure:
        notes["failed", failure].append(place)


def _figure(value: float | None, mark: str) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.2f}{mark}"


def print_table(rows: Sequence[Sequence[str]], text_columns: int, indent: str = "") -> None:
    """Nothing is cut or wrapped, so that a log can be searched. Columns after the text are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print(indent + "  ".join(cells).rstrip())
