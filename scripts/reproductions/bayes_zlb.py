"""jobs/bayes_zlb.toml, beside the same estimation on the first-order solution, which knows no lower bound."""

import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import ROOT, Figure, output_of

import hpcdsge as hd

JOB = ROOT / "jobs" / "bayes_zlb.toml"


def measure() -> Iterator[Figure]:
    model, job = hd.load_model("nk_zlb"), tomllib.loads(JOB.read_text(encoding="utf-8"))["estimation"]
    linear = hd.estimate(model, JOB.with_name(job["data"]), "bayes", job["parameters"], errors=job["errors"])
    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder, "zlb.h5"), time.perf_counter()
        output_of(
            sys.executable, "-m", "hpcdsge", "run", JOB, "--out", out, "--backend", "dask", "--workers", "2"
        )
        yield Figure("jobs/bayes_zlb.toml on two workers, s", time.perf_counter() - started, at_most=3600)
        with hd.open_store(out) as store:
            found = store.estimation().load()
    for label, result in (("global", found), ("linear", linear)):
        for name in job["parameters"]:
            mean, low, high = (
                result[f"posterior_{x}"].sel(parameter=name).item() for x in ("mean", "lower", "upper")
            )
            detail = f"mean {mean:.4g}, from {low:.4g} to {high:.4g}"
            ends = (high, low) if result is found else ()
            yield Figure(f"{label}: the true {name}", model.parameters[name], *ends, detail=detail)
        yield Figure(f"{label}: log marginal density", result["log_marginal_density"].item())
