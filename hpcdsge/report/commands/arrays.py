"""Tables straight from labelled arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from xarray import DataArray

from hpcdsge.report.items import Cell, Column, Table


def columns_table(name: str, title: str, caption: str, columns: Mapping[Column, DataArray]) -> Table:
    """Of vectors along one dimension, whose labels make the first column."""
    first = next(iter(columns.values()))

    def rows() -> Iterator[Any]:
        return zip(
            first[first.dims[0]].values.tolist(),
            *(each.values.tolist() for each in columns.values()),
            strict=True,
        )

    return Table(name, title, caption, [Column(str(first.dims[0]).replace("_", " ")), *columns], rows)


def matrix_table(name: str, title: str, caption: str, matrix: DataArray, number_format: str) -> Table:
    down, across = matrix.dims

    def rows() -> Iterator[list[Cell]]:
        return (
            [label, *row]
            for label, row in zip(matrix[down].values.tolist(), matrix.values.tolist(), strict=True)
        )

    columns = [Column(str(label), number_format) for label in matrix[across].values]
    return Table(name, title, caption, [Column(str(down).replace("_", " ")), *columns], rows)


def fixed_point(values: Any, digits: int) -> str:
    """So many decimals, as Dynare prints, unless they would hide all the numbers or lengthen some."""
    largest = np.fmax.reduce(np.abs(np.ravel(values)), initial=0)
    return f".{digits}f" if largest == 0 or 10.0 ** (2 - digits) <= largest < 1e7 else f".{digits}g"
