"""The tables of `steady`, `resid`, `check` and `model_diagnostics`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.report.commands import Answers
from hpcdsge.report.commands.arrays import columns_table
from hpcdsge.report.items import Column, Figure, Item, Panel, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset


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
    if result.sizes["eigenvalue"]:
        panel = Panel("", partial(_roots, result), "real part", "imaginary part")
        caption = "Those of modulus above 2 are not shown."
        yield Figure(f"{answers.name}/unit_circle", "Eigenvalues and the unit circle", caption, [panel])


def _roots(result: Dataset, axes: Axes) -> None:
    angles, near = np.linspace(0, 2 * np.pi, 200), result.isel(eigenvalue=result["modulus"].values <= 2)
    axes.plot(np.cos(angles), np.sin(angles), color="0.6", linewidth=0.8)
    axes.plot(near["real"], near["imaginary"], "o", color="#0072B2", markerfacecolor="none")
    axes.set_aspect("equal", "datalim")


def model_diagnostics(answers: Answers) -> Iterator[Item]:
    rows = [[line] for line in answers.first.attrs["verdict"].splitlines()]
    yield Table(f"{answers.name}/verdict", "Model diagnostics", "", [Column("finding")], lambda: rows)
