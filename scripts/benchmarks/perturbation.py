"""Perturbation beside Dynare, and on large models that have never been loaded."""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import BASELINES, ROOT, Figure, UnavailableError, best_seconds, output_of

import hpcdsge as hd

REPEATS = 20

# Countries that share risk. Each has eight variables, four states and a shock.
COUNTRIES = """
@#for j in 1:N
var c@{j} h@{j} k@{j} i@{j} y@{j} q@{j} lam@{j} z@{j}; varexo e@{j};
@#endfor
parameters beta alpha delta habit kappa rho;
beta = 0.99; alpha = 0.36; delta = 0.025; habit = 0.6; kappa = 2; rho = 0.95;
model;
@#for j in 1:N
# gap@{j} = i@{j}/i@{j}(-1) - 1;
# gap_next@{j} = i@{j}(+1)/i@{j} - 1;
lam@{j} = (c@{j} - habit*c@{j}(-1))^(-2) - beta*habit*(c@{j}(+1) - habit*c@{j})^(-2);
h@{j}^(1 + @{j/N}) = lam@{j}/steady_state(lam@{j})*y@{j}/steady_state(y@{j});
y@{j} = exp(z@{j})*k@{j}(-1)^alpha*h@{j}^(1 - alpha);
k@{j} = (1 - delta)*k@{j}(-1) + (1 - kappa/2*gap@{j}^2)*i@{j};
q@{j} = beta*lam@{j}(+1)/lam@{j}*(alpha*y@{j}(+1)/k@{j} + (1 - delta)*q@{j}(+1));
1 = q@{j}*(1 - kappa/2*gap@{j}^2 - kappa*gap@{j}*(1 + gap@{j}))
    + beta*lam@{j}(+1)/lam@{j}*q@{j}(+1)*kappa*gap_next@{j}*(1 + gap_next@{j})^2;
z@{j} = (rho - 0.1*@{j/N})*z@{j}(-1) + e@{j};
@#if j > 1
lam@{j} = lam1;
@#endif
@#endfor
0 = 0
@#for j in 1:N
    + y@{j} - c@{j} - i@{j}
@#endfor
;
end;
initval;
@#for j in 1:N
c@{j} = 2.5; h@{j} = 1; k@{j} = 35; i@{j} = 1; y@{j} = 3.5; q@{j} = 1; lam@{j} = 0.4;
@#endfor
end;
shocks;
@#for j in 1:N
var e@{j}; stderr 0.01;
@#endfor
end;
"""

FIRST_RUN = """
import resource, sys
import hpcdsge as hd
hd.solve(hd.load_model(sys.argv[1], defines={"N": int(sys.argv[2])}), "perturbation", order=int(sys.argv[3]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def measure() -> Iterator[Figure]:
    yield from _first_run(countries=5, order=3)
    yield from _first_run(countries=25, order=1)

    if not (shutil.which("octave") and Path("/usr/lib/dynare").is_dir()):
        raise UnavailableError("Dynare is not installed (Debian's dynare and octave packages)")
    for name, order, limit in [("growth", 3, 0.1), ("growth", 5, 0.05), ("nk_rotemberg", 3, 0.1)]:
        ours = best_seconds(_solver(name, order), REPEATS)
        yield _ratio(f"{name}, order {order}, solved at new parameters", ours, _dynare(name, order), limit)

    solve = _solver("nk_rotemberg", 3)
    solutions = [solve() for _ in range(REPEATS + 1)]
    ours = best_seconds(lambda: hd.moments(solutions.pop(), lags=1), REPEATS)
    yield _ratio("nk_rotemberg, order 3, moments", ours, _dynare("nk_rotemberg", 3, "moments"), 0.2)


def _solver(name: str, order: int) -> Callable[[], hd.Solution]:
    """Each call solves at parameters that no call has had, steady state included."""
    model, calls = hd.load_model(name), itertools.count(1)
    beta = model.parameters["beta"]
    return lambda: hd.solve(
        model.with_parameters({"beta": beta - 1e-6 * next(calls)}), "perturbation", order=order
    )


def _dynare(name: str, order: int, *task: str) -> float:
    model = ROOT / "hpcdsge" / "library" / f"{name}.mod"
    return float(output_of(BASELINES / "time_dynare", model, str(order), *task))


def _ratio(what: str, ours: float, theirs: float, limit: float) -> Figure:
    detail = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms"
    return Figure(f"{what}, over Dynare", ours / theirs, at_most=limit, detail=detail)


def _first_run(countries: int, order: int) -> Iterator[Figure]:
    """A new process with nothing compiled, from its start to its end."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "countries.mod")
        file.write_text(COUNTRIES)
        command = [sys.executable, "-c", FIRST_RUN, str(file), str(countries), str(order)]
        started = time.perf_counter()
        empty_caches = {**os.environ, "NUMBA_CACHE_DIR": folder, "HPCDSGE_CACHE": folder}
        peak = subprocess.check_output(command, env=empty_caches, cwd=ROOT)
        seconds = time.perf_counter() - started
    what = f"{8 * countries} variables, {4 * countries} states, order {order}, first run"
    yield Figure(f"{what}, s", seconds, at_most=5)
    yield Figure(f"{what}, GB", int(peak) / 1e9, at_most=2)
