"""Tables 3 to 6 of Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006), from jobs/compare_methods.toml."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure
from reproductions.stores import store_of

import hpcdsge as hd
from hpcdsge.store import Store

LINEAR, GLOBAL = ("linear", "log_linear"), ("fem", "chebyshev", "vfi")
# Per cent of the χ² statistics in the lower and the upper tail; log10 of the largest and the mean error.
PRINTED = {
    "benchmark": {
        "linear": (3.10, 5.40, -2.8272, -4.6400),
        "log_linear": (3.90, 6.40, -2.2002, -4.2002),
        "order2": (3.00, 5.30, -3.3138, -5.3179),
        "order5": (3.00, 5.40, -3.3294, -5.4330),
        "fem": (3.00, 5.30, -3.3801, -5.2700),
        "chebyshev": (3.00, 5.40, -3.3281, -5.4330),
        "vfi": (2.80, 5.70, -4.4343, -5.6498),
    },
    "extreme": {
        "linear": (0.43, 23.42, -1.4825, -4.1475),
        "log_linear": (0.40, 28.10, -1.4315, -2.6131),
        "order2": (0.90, 12.71, -1.9206, -3.1101),
        "order2_logs": (0.80, 22.22, -1.7724, -3.1891),
        "order5": (1.56, 4.79, -1.9104, -3.0501),
        "fem": (1.10, 5.70, -2.8852, -4.4685),
        "chebyshev": (1.00, 5.20, -2.5269, -4.6578),
        "vfi": (0.80, 4.50, -4.015, -4.4949),
    },
}
# Ways to write the Euler equation that have the same solution, but take other variables from its polynomials.
_OUTPUT = "(exp(z{0})*k{1}^alpha*l{0}^(1-alpha))"
_CONSUMPTION = f"(theta/(1-theta)*(1-alpha)*{_OUTPUT}*(1-l{{0}})/l{{0}})"
VARIANTS = {
    "output from the production function": "c{0}",
    "consumption from the condition for labour too": _CONSUMPTION,
}


def measure() -> Iterator[Figure]:
    with store_of("compare_methods") as store:
        yield from compare(store)
        yield from _variants(store)


def compare(store: Store) -> Iterator[Figure]:
    yield Figure("tasks that failed", store.attrs["failures"], at_most=0)
    for case, methods in PRINTED.items():
        for method, (lower, upper, _, _) in methods.items():
            test = store.analysis("den_haan_marcet", method, case)
            # 1000 replications give a share of 5% a standard error of 0.7 points.
            limits = {"at_least": 2.5, "at_most": 7.5} if case == "benchmark" or method in GLOBAL else {}
            limits = limits or ({"at_least": 15} if method in LINEAR else {})
            lost = test.attrs["explosive_paths"] + test.attrs["undefined_paths"]
            detail = (
                f"paper {upper}; lower tail {100 * test['lower_tail'].item():.1f}, paper {lower}; {lost} lost"
            )
            what = f"{case}, {method}: % of χ² statistics in the upper tail"
            yield Figure(what, 100 * test["upper_tail"].item(), **limits, detail=detail)
    for case, methods in PRINTED.items():
        for method, (_, _, largest, mean) in methods.items():
            # The paper gives no box for the extreme case.
            errors = store.analysis("benchmark_box" if case == "benchmark" else "euler_errors", method, case)
            for name, printed in (("max", largest), ("mean", mean)):
                ceiling = printed if method in GLOBAL else None
                what = f"{case}, {method}: {name} log10 Euler error"
                yield Figure(what, errors[name].item(), ceiling, detail=f"paper {printed}")


def _variants(store: Store) -> Iterator[Figure]:
    """Why the extreme case's figures for the perturbations differ from the paper's."""
    options = store.entry("linear", "extreme").analyses["den_haan_marcet"].options | {"scale": "1"}
    for variant, consumption in VARIANTS.items():
        model = _with_euler_equation(store.model(case="extreme"), consumption)
        for method in ("linear", "order2"):
            solution = hd.solve(model, "perturbation", **store.entry(method, "extreme").options)
            with warnings.catch_warnings(action="ignore", category=hd.HpcdsgeWarning):
                test = hd.analyse(solution, "den_haan_marcet", **options)
            detail = f"paper {PRINTED['extreme'][method][1]}; {test.attrs['undefined_paths']} lost"
            what = f"extreme, {method}, {variant}: % in the upper tail"
            yield Figure(what, 100 * test["upper_tail"].item(), detail=detail)
    sample = {"replications": 10_000, "periods": 500, "burn_in": 0}
    counts = hd.analyse(store.solution("order5", "extreme"), "explosions", seed=1, **sample)
    share = counts["explosive_paths"].sel(scheme="unpruned").item() / sample["replications"]
    yield Figure("extreme, order5: paths in 1000 that explode, from 10,000", 1000 * share, detail="paper 39")


def _with_euler_equation(model: hd.Model, consumption: str) -> hd.Model:
    today, tomorrow = ("", "(-1)"), ("(+1)", "")
    utility = f"{consumption}^(theta*(1-tau)-1)*(1-l{{0}})^((1-theta)*(1-tau))"
    returns = f"(1 + alpha*{_OUTPUT.format(*tomorrow)}/k - delta)"
    euler = f"{utility.format(*today)} = beta*{utility.format(*tomorrow)}*{returns}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "growth.mod")
        path.write_text(re.sub(r"1 = beta\*[^;]*", euler, model.text), encoding="utf-8")
        return hd.load_model(path, parameters=model.overrides)
