"""A table with a row for each method, from the variables of an analysis."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby, product, starmap, zip_longest
from typing import Any

import xarray as xr

from hpcdsge.report.items import Cell, Column, Spread, Table
from hpcdsge.report.results import Comparison
from hpcdsge.store import Entry

Source = str | tuple[str, dict[str, Any]]  # a result's variable, perhaps with labels to select in it


def table_of(
    comparison: Comparison,
    part: str,
    title: str,
    caption: str,
    dims: Sequence[str],
    columns: Mapping[Column, Source],
) -> Table:
    """Tabulate an analysis, with the methods in neighbouring rows.

    Parameters
    ----------
    comparison : Comparison
        The analysis.
    part : str
        The table's name under the analysis. If it is empty, the table takes the analysis's name.
    title, caption : str
        What is printed with the table.
    dims : sequence of str
        The dimensions of the result that run down the rows.
    columns : mapping
        For each column, the variable of the result that fills it.

    Returns
    -------
    Table
        A row for each case, each label along `dims`, and each method, in that order.
    """
    spans_cases, counts_paths = comparison.spans_cases, "explosive_paths" in comparison.first.attrs
    sources = [(source, {}) if isinstance(source, str) else source for source in columns.values()]

    def rows_of(entry: Entry, result: xr.Dataset) -> Iterator[list[Cell]]:
        values = [_cells(result, name, where, dims) for name, where in sources]
        labels = product(*(result[dim].values.tolist() for dim in dims))
        case = [entry.case] if spans_cases else []
        lost = result.attrs.get("explosive_paths", 0) + result.attrs.get("undefined_paths", 0)
        left_out = [int(lost)] if counts_paths else []
        for label, *cells in zip(labels, *values, strict=True):
            yield [*case, *label, entry.label, *cells, *left_out]

    def rows() -> Iterator[list[Cell]]:
        for _, results in groupby(comparison, lambda pair: pair[0].case):
            yield from filter(None, chain.from_iterable(zip_longest(*starmap(rows_of, results))))

    leading = [Column(name.replace("_", " ")) for name in (*["case"] * spans_cases, *dims, "method")]
    trailing = [Column("paths left out")] * counts_paths
    name = f"{comparison.name}/{part}" if part else comparison.name
    return Table(name, comparison.title(title), caption, [*leading, *columns, *trailing], rows)


def _cells(result: xr.Dataset, name: str, where: dict[str, Any], dims: Sequence[str]) -> list[Cell]:
    def flat(variable: str) -> list[Any]:
        return result[variable].sel(where).transpose(*dims).values.reshape(-1).tolist()

    if f"{name}_spread" in result:
        return [Spread(*pair) for pair in zip(flat(name), flat(f"{name}_spread"), strict=True)]
    return flat(name)
