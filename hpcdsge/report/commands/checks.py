"""The tables of `steady`, `resid`, `check` and `model_diagnostics`."""

from collections.abc import Iterator

import numpy as np

from hpcdsge.report.commands import Answers
from hpcdsge.report.commands.arrays import columns_table
from hpcdsge.report.items import Column, Item, Table


def steady(answers: Answers) -> Iterator[Item]:
    columns = {Column("value", ".6g"): answers.first["steady_state"]}
    yield columns_table(f"{answers.name}/steady_state", "Steady-state results", "", columns)


def resid(answers: Answers) -> Iterator[Item]:
    result = answers.first
    if result.attrs["non_zero"]:
        result = result.isel(equation=~(np.abs(result["residual"].values) < 1e-10))
    columns = {Column("line"): result["line"], Column("residual", ".6g"): result["residual"]}
    yield columns_table(f"{answers.name}/residuals", "Residuals of the static equations", "", columns)


def check(answers: Answers) -> Iterator[Item]:
    result, parts = answers.first, ("modulus", "real", "imaginary")
    rows = np.transpose([result[name].values for name in parts]).tolist
    yield Table(
        f"{answers.name}/eigenvalues", "Eigenvalues", result.attrs["verdict"], [*map(Column, parts)], rows
    )


def model_diagnostics(answers: Answers) -> Iterator[Item]:
    rows = [[line] for line in answers.first.attrs["verdict"].splitlines()]
    yield Table(f"{answers.name}/verdict", "Model diagnostics", "", [Column("finding")], lambda: rows)
