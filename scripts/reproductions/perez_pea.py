"""Parameterized expectations in the 24 cases of Pérez-García (1998), against Chebyshev and the paper.

The printed coefficients are collinear and belong to one draw, so it is log ψ that is compared: in the
steady state, and half a standard deviation either side of it in capital and in technology.
"""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from benchmarks.harness import Figure

import hpcdsge as hd
from hpcdsge.simulation.dynamics import dynamics_of
from tests.support.perez import CASES, Case

_HALF_DIGIT = 5e-5


class Comparison(NamedTuple):
    failures: int
    spread: float  # the standard deviation of log ψ across replications, in the steady state
    # The largest gaps from the median replication, in such deviations:
    chebyshev: float
    paper: float  # beyond what rounding the coefficients can explain
    levels: tuple[float, float, float]  # ψ in the steady state: the paper's, the median, Chebyshev's


def measure() -> Iterator[Figure]:
    for case in CASES:
        found = compare(case, 250)
        detail = "ψ: paper {:.4f}, median {:.4f}, Chebyshev {:.4f}; deviation {:.2%}"
        yield Figure(f"{case.name}: failed replications of 250", found.failures, at_most=0)
        yield Figure(f"{case.name}: deviations from Chebyshev", found.chebyshev, at_most=1)
        yield Figure(
            f"{case.name}: deviations from the paper",
            found.paper,
            at_most=3,
            detail=detail.format(*found.levels, found.spread),
        )


def compare(case: Case, replications: int) -> Comparison:
    model = case.load()
    has_money, beta = "g" in model.states, model.parameters["beta"]
    terms = ["k_lag", "z", *["g"] * has_money, "k_lag^2", "k_lag*z", "z^2", *["z^3"] * has_money]
    record = hd.solve(model, "pea", terms=terms, replications=replications, errors="absolute").to_dataset()

    steps = np.diag(dynamics_of(model).state_std / model.steady_state_point / 2)
    steps = steps[:, [model.states.index("k_lag"), model.states.index("z")]]
    points = np.log(model.steady_state_point)[:, None] + np.hstack([0 * steps[:, :1], steps, -steps])
    logs = dict(zip(model.states, points, strict=True))
    k, z = logs["k_lag"], logs["z"]
    regressors = np.array(
        [k**0, k, z, *[logs.get("g")] * has_money, k * k, k * z, z * z, *[z**3] * has_money]
    )
    fitted = record["coefficients"].values[:, 0] @ regressors
    median, spread = np.nanmedian(fitted, axis=0), np.nanstd(fitted, axis=0, ddof=1)

    accurate = hd.solve(model, "chebyshev", grid={name: 5 if name == "g" else 11 for name in model.states})
    policy = accurate.policy(**{name: np.exp(row) for name, row in logs.items()})
    exact = np.log((policy["lambda"] if has_money else policy["c"] ** -model.parameters["eta"]) / beta)

    first, *others = _printed()[case.name]
    # With money, the printed ψ is λ itself: it holds the discount factor, which the other two leave out.
    printed = np.array([np.log(first / beta if has_money else first), *others]) @ regressors
    rounding = _HALF_DIGIT * (1 / first + np.abs(regressors[1:]).sum(axis=0))
    return Comparison(
        int((record["failure"] != "").sum()),
        spread[0],
        (np.abs(exact - median) / spread).max(),
        ((np.abs(printed - median) - rounding) / spread).max().clip(0),
        (np.exp(printed[0]), np.exp(median[0]), np.exp(exact[0])),
    )


def _printed() -> dict[str, list[float]]:
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        rows = csv.reader(line for line in file if not line.startswith("#"))
        return {name: list(map(float, numbers)) for name, *numbers in rows}
