"""Reading the option `covariance`, which goes with targets that are given as numbers."""

import os

import numpy as np
import pandas as pd

from hpcdsge.errors import OptionError
from hpcdsge.estimation.data.numerals import filled_numbers_in
from hpcdsge.estimation.data.sources import read_table
from hpcdsge.estimation.moments.options import Options
from hpcdsge.estimation.moments.statistics import Statistic, parse_statistic
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats


def given_covariance(model: Model, options: Options, statistics: list[Statistic], kept: list[int]) -> Floats:
    """The checked covariance matrix of the statistics at the positions `kept`."""
    covariance = _matrix(model, options, statistics)[np.ix_(kept, kept)]
    if (zero := np.flatnonzero(np.diag(covariance) <= 0)).size:
        cause = f"the variance of {statistics[kept[zero[0]]]} must be positive; `without` leaves it out"
        raise OptionError(cause, key=("covariance",))
    scales = np.sqrt(np.diag(covariance))
    if np.linalg.eigvalsh(covariance / np.outer(scales, scales))[0] < -1e-6:
        raise OptionError("the covariance matrix is not positive semidefinite", key=("covariance",))
    return covariance


def _matrix(model: Model, options: Options, statistics: list[Statistic]) -> Floats:
    """The whole matrix, given in the table's order or as a DataFrame or file with named columns."""
    given, count = options.covariance, len(statistics)
    if isinstance(given, str | os.PathLike) or (
        isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex)
    ):
        given = _labelled_matrix(model, options, statistics)
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise OptionError(f"'covariance' must be a {count} × {count} matrix of numbers", key=("covariance",))
    scales = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(scales, scales)).any():
        raise OptionError("the covariance matrix is not symmetric", key=("covariance",))
    return (matrix + matrix.T) / 2


def _labelled_matrix(model: Model, options: Options, statistics: list[Statistic]) -> Floats:
    table = read_table(options.covariance, ["moment", *map(str, statistics)])
    columns = {parse_statistic(title, model).key: j for j, title in enumerate(table.header) if "(" in title}
    if absent := [statistic for statistic in statistics if statistic.key not in columns]:
        raise table.error(f"the covariance has no column for {absent[0]}")
    table = table.without_empty_rows().body(list(columns.values()))
    if len(table) != len(columns):
        raise table.error(f"the covariance has {len(columns)} columns and {len(table)} rows")
    places = [list(columns).index(statistic.key) for statistic in statistics]
    matrix = np.array([filled_numbers_in(table, column, options.decimal) for column in columns.values()])
    return matrix[np.ix_(places, places)]
