"""Each command's processor time at ten times its usual size, over that at its usual size.

The commands run in this process, so that starting Python does not hide their growth.
"""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.harness import Figure

from hpcdsge.cli import main

# The limits allow half as much again as the work, which grows tenfold with a size or with its square.
LINEAR, SQUARE = 15, 150
RUN, STORE = "run job.toml --backend local --workers 1", "results/job.h5"
READING = {
    "run": (RUN, LINEAR),
    "run, when the job is done": (RUN, LINEAR),
    "status": ("status job.toml", LINEAR),
    "show": (f"show {STORE}", LINEAR),
    "show --json": (f"show {STORE} --json", LINEAR),
    "report": (f"report {STORE}", LINEAR),
    "export --list": (f"export {STORE} --list", LINEAR),
    "export of every table": (f"export {STORE} --format csv", LINEAR),
}
Commands = dict[str, tuple[str, float]]


def measure() -> Iterator[Figure]:
    yield from _ratios("cases", 30, _cases)
    yield from _ratios("variables", 20, _variables)
    yield from _ratios("regions", 15, _regions)
    yield from _ratios("periods", 10_000, _periods)
    yield from _ratios("observations", 200, _observations)


def _cases(count: int) -> Commands:
    roots = np.linspace(0.5, 0.95, count).round(6).tolist()
    job = f'model = "growth"\nsweep.rho = {roots}\n[methods.perturbation]\n[analyses.moments]\n'
    Path("job.toml").write_text(job)
    return READING | {
        "export of one table": (f"export {STORE} growth/base,rho=0.95/moments", LINEAR),
        "export of one table of each case": (f"export {STORE} */moments", LINEAR),
        "submit --dry-run": ("submit job.toml --dry-run --out other.h5", LINEAR),
    }


def _variables(count: int) -> Commands:
    """Economies of four variables each, which share one shock. Its rule has variables × states numbers."""
    own = range(count // 4)
    lines = [
        f"var z {' '.join(f'c{i} k{i} y{i} r{i}' for i in own)}; varexo e;",
        "model;",
        "z = 0.9*z(-1) + e;",
    ]
    for i in own:
        lines += [
            f"1/c{i} = {0.96 + 0.03 * i / len(own)}/c{i}(+1)*r{i}(+1); r{i} = 0.36*y{i}/k{i}(-1) + 0.9;",
            f"y{i} = exp(z)*k{i}(-1)^0.36; k{i} = 0.9*k{i}(-1) + y{i} - c{i};",
        ]
    lines += ["end; initval;", *(f"c{i} = 1.3; k{i} = 5; y{i} = 1.8; r{i} = 1.03;" for i in own)]
    Path("many.mod").write_text("\n".join([*lines, "end; shocks; var e; stderr 0.01; end;"]))
    analyses = "".join(f"[analyses.{name}]\n" for name in ("moments", "irf", "euler_errors", "statistics"))
    analyses += "replications = 10\n"
    Path("job.toml").write_text(f'model = "many.mod"\n[methods.perturbation]\norder = 1\n{analyses}')
    return {
        "check": ("check many.mod", SQUARE),
        "solve": ("solve many.mod --method perturbation --option order=1", SQUARE),
        **READING,
        "run": (RUN, SQUARE),
    }


def _regions(count: int) -> Commands:
    """A monetary union, whose one interest rate ties all of a period's equations into one block."""
    own = range(count)
    lines = [f"var i {' '.join(f'x{j} p{j} d{j}' for j in own)}; varexo {' '.join(f'e{j}' for j in own)};"]
    lines += ["model;", f"i = 1.5*({' + '.join(f'p{j}' for j in own)})/{count};"]
    for j in own:
        lines.append(f"x{j} = 0.8*x{j}(+1) - i + 0.01*p{j}(+1) + d{j}; d{j} = 0.8*d{j}(-1) + e{j};")
        lines.append(f"p{j} = 0.99*p{j}(+1) + {0.05 + 0.1 * j / count}*x{j};")
    Path("union.mod").write_text(
        "\n".join([*lines, "end; shocks;", *(f"var e{j} = 1;" for j in own), "end;"])
    )
    return {"check": ("check union.mod", SQUARE)}


def _periods(count: int) -> Commands:
    analyses = "".join(
        f"[analyses.{name}]\nperiods = {count}\nreplications = 2\n"
        for name in ("simulate", "statistics", "densities", "den_haan_marcet", "residual_tests")
    )
    Path("job.toml").write_text(f'model = "growth"\n[methods.perturbation]\n{analyses}')
    return READING | {"export --data": (f"export {STORE} --data */simulate", LINEAR)}


def _observations(count: int) -> Commands:
    """A file with the newest row first."""
    days = pd.date_range("1900-01-01", periods=count, freq="MS").strftime("%d/%m/%Y")
    pd.DataFrame({"date": days, "x": np.random.default_rng(0).normal(size=count)})[::-1].to_csv(
        "data.csv", index=False
    )
    model = "var x; varexo e; parameters m r; m = 0; r = 0; model; x = m + r*x(-1) + e; end;"
    Path("one.mod").write_text(f"{model} shocks; var e = 1; end;")
    job = 'model = "one.mod"\n[estimation]\ndata = "data.csv"\nsampling = "simulated"\n'
    Path("job.toml").write_text(job + "parameters = { m = [0, -1, 1], r = [0.1, -0.9, 0.9] }")
    return {"run of an estimation": (RUN, LINEAR)}


def _ratios(dimension: str, usual: int, prepare: Callable[[int], Commands]) -> Iterator[Figure]:
    # A first and smaller round imports and compiles what the commands need.
    _, small, large = (_seconds(prepare, size) for size in (usual // 2, usual, 10 * usual))
    for what, (seconds, limit) in large.items():
        detail = f"{small[what][0]:.3f} s to {seconds:.3f} s"
        title = f"{what}, {usual:,} to {10 * usual:,} {dimension}"
        yield Figure(title, seconds / small[what][0], limit, detail=detail)


def _seconds(prepare: Callable[[int], Commands], size: int) -> dict[str, tuple[float, float]]:
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for what, (command, limit) in prepare(size).items():
            printed, started = io.StringIO(), time.process_time()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                status = main(command.split())
            if status:
                raise RuntimeError(f"hpcdsge {command} failed: {printed.getvalue()[-2000:]}")
            found[what] = time.process_time() - started, limit
    return found
