"""Tables of the linear methods' decision rules and stability conditions, as their papers print them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from hpcdsge.report.items import Cell, Column, Item, Table
from hpcdsge.report.results import Scope

_MAX_STATES = 10  # with more, Uhlig's matrices are left to the store


def linear_rules(case: Scope) -> Iterator[Item]:
    def stored(method: str, array: str) -> dict[str, xr.Dataset]:
        entries = [entry for entry in case.solved if entry.method == method]
        groups = {entry.label: case.store.group(f"{entry.path}/solution") for entry in entries}
        return {label: group.to_dataset() for label, group in groups.items() if array in group.variables}

    rows: list[list[Cell]] = []
    for label, solution in stored("eigen", "conditions").items():
        rows += [[label, "stability condition", text] for text in solution["conditions"].values.tolist()]
        moduli = np.hypot(solution["eigenvalue_real"].values, solution["eigenvalue_imaginary"].values)
        rows.append([label, "moduli of the nonzero roots", ", ".join(f"{m:.4f}" for m in moduli if m)])
    for label, solution in stored("lq", "equations").items():
        rows += [[label, "decision rule", text] for text in solution["equations"].values.tolist()]
    if rows:
        columns = [Column("method"), Column("kind"), Column("result")]
        yield Table(f"{case.name}/rules", "Linear rules and stability conditions", "", columns, lambda: rows)

    forms = stored("perturbation", "P")
    if first := next(iter(forms.values()), None):
        states = [f"{name}(-1)" for name in first["past_stock"].values] + first["process"].values.tolist()
        if 0 < len(states) <= _MAX_STATES:
            yield Table(
                f"{case.name}/uhlig",
                "First-order coefficients",
                "Uhlig's P and Q for the stocks, then R and S for the other variables. They are elasticities "
                "where the method takes logarithms.",
                [Column("variable"), Column("method"), *(Column(name, ".4f") for name in states)],
                partial(_coefficients, forms),
            )


def _coefficients(forms: dict[str, xr.Dataset]) -> Iterator[list[Cell]]:
    for dimension, matrices in (("stock", "PQ"), ("other", "RS")):
        for row, name in enumerate(next(iter(forms.values()))[dimension].values.tolist()):
            for label, form in forms.items():
                yield [name, label, *(x for matrix in matrices for x in form[matrix].values[row].tolist())]
