"""The report's summary: each method's accuracy against its time, and the failures and warnings."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from hpcdsge.report.diagnostics import Accuracy, accuracy_of, remarks_of
from hpcdsge.report.failures import with_failures
from hpcdsge.report.items import Cell, Column, Figure, Item, Panel, Table
from hpcdsge.report.style import Styles
from hpcdsge.store import Entry, Store

_MAX_PANELS = 9  # with more cases than this, each model gets one panel


def overview(store: Store, styles: Styles) -> list[Item]:
    measured = [(entry, accuracy_of(entry, store)) for entry in store.entries]
    errors = [Column(title, ".2f") for title in ("largest error", "mean error", "static equations")]
    columns = [*map(Column, ("model", "case", "method")), Column("seconds", ".3f"), *errors]
    table = Table(
        "summary",
        "Accuracy and time",
        "Euler errors in log10: the largest over a box of states, and the mean on the ergodic set. An error "
        "of −3 is a mistake of one part in a thousand of the unit. Unless the job gives a box, each "
        "method's surrounds its own ergodic set. A method can also break the equations without an "
        "expectation, such as a budget constraint: under static equations is the worst one's mean relative "
        "error. Time is that of the solve alone, and includes any compilation.",
        [*columns, Column("unit"), Column("remark")],
        partial(_rows, measured),
    )
    plotted = [(entry, own) for entry, own in measured if not entry.failure and np.isfinite(own.mean)]
    is_by_model = len({(entry.model, entry.case) for entry, _ in plotted}) > _MAX_PANELS
    groups: dict[str, list[tuple[Entry, Accuracy]]] = {}
    for entry, accuracy in plotted:
        title = entry.model if is_by_model else f"{entry.model}: {entry.case}"
        groups.setdefault(title, []).append((entry, accuracy))
    panels = [
        Panel(title, partial(_plot, pairs, styles), "seconds", "log10 Euler error")
        for title, pairs in groups.items()
    ]
    caption = (
        "Lower and further left is better. A filled marker is the mean Euler error, and its line ends at the "
        "largest. A hollow marker is the error of the static equations, where that is greater than the mean."
    )
    figure, failed = (
        Figure("summary", "Accuracy against time", caption, panels),
        [e for e in store.entries if e.failure],
    )
    return (
        [table, with_failures(figure, failed, [*dict.fromkeys(e.case for e in store.entries)])]
        if panels
        else [table]
    )


def _rows(measured: Sequence[tuple[Entry, Accuracy]]) -> Iterator[list[Cell]]:
    for entry, accuracy in measured:
        attrs = [entry.diagnostics, *(result.attrs for result in entry.analyses.values())]
        remarks = {
            "failed": entry.failure,
            f"solved by {entry.method}": entry.label == "global" and not entry.failure,
            "an analysis failed": any(result.failure for result in entry.analyses.values()),
            "warnings": any(own.get("warnings") for own in attrs),
            "solver's own check, on the ergodic set": accuracy.is_quick and np.isfinite(accuracy.mean),
        }
        remark = "; ".join(text for text, applies in remarks.items() if applies)
        yield [entry.model, entry.case, entry.label, entry.diagnostics.get("seconds"), *accuracy[:4], remark]


def _plot(pairs: Sequence[tuple[Entry, Accuracy]], styles: Styles, axes: Axes) -> None:
    for label in dict.fromkeys(entry.label for entry, _ in pairs):
        own = [(e.diagnostics["seconds"], a.mean, a.largest, a.static) for e, a in pairs if e.label == label]
        seconds, mean, largest, static = np.array(own).T
        axes.vlines(seconds, mean, largest, styles.colour(label), linewidth=0.8)
        hollow = styles.marker(label)
        hollow.update(markerfacecolor="white", gid=None)
        axes.plot(seconds[static > mean], static[static > mean], **hollow)
        axes.plot(seconds, mean, **styles.marker(label))
    decades = np.log10([entry.diagnostics["seconds"] for entry, _ in pairs])
    axes.set(xscale="log", xlim=(10 ** (decades.min() - 0.6), 10 ** (decades.max() + 0.6)), ymargin=0.1)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def failures_and_warnings(store: Store) -> list[Item]:
    rows = remarks_of(
        store.entries, store.attrs.get("warnings", ""), [*store.commands, *store.paths, *store.rules]
    )
    columns = [Column("kind"), Column("where"), Column("message")]
    return [Table("cautions", "Failures and warnings", "", columns, lambda: rows)] if rows else []
