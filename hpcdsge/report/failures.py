"""A case or a method that failed keeps its place in every table and figure."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hpcdsge.errors import listed
from hpcdsge.report.items import FAILED, Cell, Column, Figure, Item, Table
from hpcdsge.store import Entry


def with_failures(item: Item, failed: Sequence[Entry], cases: Sequence[str]) -> Item:
    """Add a row or a note for each. `cases` gives the order of the rows, if the item covers several."""
    if not failed:
        return item
    if isinstance(item, Figure):
        names = (f"{entry.label} in {entry.case}" if cases[1:] else entry.label for entry in failed)
        return replace(item, note=f"Failed: {listed(names, 4)}")
    titles, order, own = (
        [column.title for column in item.columns],
        {case: at for at, case in enumerate(cases)},
        item.rows,
    )
    at_case = titles.index("case") if "case" in titles else None
    at_method = titles.index("method") if "method" in titles else 0

    def row_of(entry: Entry) -> list[Cell]:
        row: list[Cell] = ["" if at < at_method else FAILED for at in range(len(titles))]
        row[at_method] = entry.label
        if at_case is not None:
            row[at_case] = entry.case
        return row

    def rows() -> Iterator[Sequence[Cell]]:
        waiting = list(reversed(failed))
        for row in own():
            while (
                waiting and at_case is not None and order[waiting[-1].case] < order.get(str(row[at_case]), 0)
            ):
                yield row_of(waiting.pop())
            yield row
        yield from map(row_of, reversed(waiting))

    return replace(item, rows=rows)


def in_place_of(name: str, title: str, reasons: Sequence[tuple[str, str]]) -> Table:
    """For results of which none exists: each method with its reason."""
    rows: list[list[Cell]] = [[label, FAILED, reason] for label, reason in reasons]
    return Table(name, title, "", [Column("method"), Column("result"), Column("reason")], lambda: rows)
