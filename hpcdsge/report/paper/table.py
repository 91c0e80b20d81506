"""Points dealt into rows and columns."""

from collections.abc import Iterator, Sequence
from math import isnan

from hpcdsge.errors import InputError, unknown
from hpcdsge.report.items import FAILED, Cell, Column, Rounded, Spread, Table
from hpcdsge.report.paper.naming import Naming
from hpcdsge.report.paper.points import Gathered, Point, Where, varying
from hpcdsge.store.exhibits import TableLayout


def table_of(
    name: str, title: str, layout: TableLayout, gathered: Sequence[Gathered], naming: Naming
) -> Table:
    """By default the job's cases and methods stand side by side. Whatever else varies makes more rows."""
    points = [point for each in gathered for point in each.points]
    in_rows = {"source", *(dim for each in gathered for dim in each.in_arrays)}
    across = (
        [dim for dim in varying(points) if dim not in in_rows] if layout.columns is None else layout.columns
    )
    known = dict.fromkeys(dim for point in points for dim in point.where)
    for dim in across:
        if dim not in known and any(point.value is not None for point in points):
            raise InputError(unknown("dimension", dim, known))

    # A number that lacks one of those dimensions, as a steady state lacks a method, stands in each column.
    keys = dict.fromkeys(tuple(_part(point.where, across).items()) for point in points)
    headings = [dict(key) for key in keys if not any(set(key) < set(other) for other in keys)]

    def cell(point: Point | None, digits: int | None) -> Cell:
        if point is None or point.value is None:
            return point and FAILED
        value, error = (x if digits is None else Rounded(x, digits) for x in (point.value, point.error))
        return Spread(value, error) if layout.errors and not isnan(error) and error else value

    def rows() -> Iterator[list[Cell]]:
        for numbers, own, _ in gathered:
            down = [dim for dim in varying(own) if dim not in across]
            by_row: dict[tuple[object, ...], list[Point]] = {}
            for point in own:
                by_row.setdefault(tuple(_part(point.where, down).items()), []).append(point)
            for row in by_row.values():
                by_key = {tuple(_part(point.where, across).items()): point for point in row}
                held = [dim for dim in across if dim in row[0].where]
                found = (by_key.get(tuple(_part(heading, held).items())) for heading in headings)
                where = {dim: label for dim, label in row[0].where.items() if dim not in across}
                digits = layout.digits if numbers.digits is None else numbers.digits
                yield [
                    naming.heading(numbers, where | ({"array": ""} if "array" in across else {}), down),
                    *(cell(point, digits) for point in found),
                ]

    columns = [Column(""), *(Column(naming.labels(heading, across) or "value") for heading in headings)]
    caption = layout.caption + " Standard errors are in brackets." * layout.errors
    return Table(name, title, caption.strip(), columns, rows)


def _part(where: Where, dims: Sequence[str]) -> Where:
    return {dim: where[dim] for dim in dims if dim in where}
