"""The table of a store: each task's errors and time, then its failures and warnings."""

import math
import shlex
import textwrap
from collections.abc import Sequence
from itertools import islice

from hpcdsge.cli.tables import print_table
from hpcdsge.report.diagnostics import Accuracy, accuracy_of, remarks_of
from hpcdsge.store import Entry, Store

MAX_ROWS = 200  # of the table that ends a run
_HEADINGS = ("model", "case", "method", "Euler max", "Euler mean", "static", "seconds", "workers")
_ROUNDING = -11  # a static equation with less than this log10 error was solved exactly


def print_store(store: Store, most: int | None = None) -> None:
    total, failures = store.attrs["tasks"], store.attrs["failures"]
    if store.commands:
        from hpcdsge.cli.answers import print_commands

        print_commands(store, is_brief=most is not None)
    if store.rules:
        from hpcdsge.cli.answers import print_rules

        print_rules(store, is_brief=most is not None)
    if solves := list(islice(store, most)):
        print_entries(solves, store)
    elif store.commands or store.paths or store.rules:
        _print_remarks([], store)
    if len(solves) == most and (
        others := total - len([*store.estimations, *store.commands, *store.paths, *store.rules, *solves])
    ):
        print(f"... and {others:,} more tasks, which 'hpcdsge show' lists.")
    if store.estimations:
        from hpcdsge.cli.estimates import print_estimations

        print_estimations(store, is_brief=most is not None)
    if "exhibits" in store.attrs:
        from hpcdsge.cli.answers import print_exhibits

        print_exhibits(store)
    counts = [f"{total:,} task{'s' * (total != 1)}"]
    counts += [
        f"{n:,} {what}" for n, what in ((failures, "failed"), (store.attrs["warned"], "with warnings")) if n
    ]
    print(f"\n{store.path}: {', '.join(counts)}")
    if (store.commands or store.paths) and most:
        print(f"For the figures: hpcdsge report {shlex.quote(str(store.path))}")


def print_entries(entries: Sequence[Entry], store: Store | None = None) -> None:
    accuracies = [accuracy_of(entry, store) for entry in entries]
    rows = [list(_HEADINGS), *map(_row, entries, accuracies)]
    if not (has_static := any(accuracy.static > _ROUNDING for accuracy in accuracies)):
        for row in rows:
            del row[_HEADINGS.index("static")]
    print_table(rows, text_columns=3)
    known = [accuracy for accuracy in accuracies if not math.isnan(accuracy.largest)]
    if known:
        print("Euler errors are in log10: the largest over a box of states, and the mean on the ergodic set.")
    if has_static:
        print("Static is the log10 mean error of the worst equation without an expectation.")
    if any(accuracy.is_quick for accuracy in known):
        print("* The solver's own quick check, both on the ergodic set.")
    _print_remarks(entries, store)


def _print_remarks(entries: Sequence[Entry], store: Store | None) -> None:
    others = (
        (store.attrs.get("warnings", ""), [*store.commands, *store.paths, *store.rules])
        if store
        else ("", [])
    )
    for kind, where, message in remarks_of(entries, *others):
        print(f"\n{'failed' if kind == 'failure' else kind}: {where}\n{textwrap.indent(message, '  ')}")


def _row(entry: Entry, accuracy: Accuracy) -> list[str]:
    names = [entry.model, entry.case, entry.label]
    if entry.failure:
        return [*names, "failed", "", "", "", ""]
    if entry.label == "global":
        names[2] += f" ({entry.method})"
    euler = [_figure(error, "*" * accuracy.is_quick) for error in (accuracy.largest, accuracy.mean)]
    static = "exact" if accuracy.static <= _ROUNDING else _figure(accuracy.static)
    return [*names, *euler, static, f"{entry.diagnostics['seconds']:.3f}", str(entry.diagnostics["workers"])]


def _figure(value: float, mark: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:.2f}{mark}"
