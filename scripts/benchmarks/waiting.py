"""How long a user waits, from typing a command to its end."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import ROOT, Figure

NEW_MODEL = """
var c k a; varexo e; parameters beta alpha delta gamma rho;
beta = 0.97; alpha = 0.3; delta = 0.08; gamma = 3; rho = 0.85;
model;
c^(-gamma) = beta*c(+1)^(-gamma)*(alpha*a(+1)*k^(alpha - 1) + 1 - delta);
c + k = a*k(-1)^alpha + (1 - delta)*k(-1);
log(a) = rho*log(a(-1)) + e;
end;
initval; c = 1; k = 4; a = 1; end;
shocks; var e; stderr 0.02; end;
"""


def waited(folder: str, *words: str | Path, cache: str = "cache") -> float:
    """Seconds for the command. All that it compiles is kept in `cache`, within `folder`."""
    caches = dict.fromkeys(("HPCDSGE_CACHE", "NUMBA_CACHE_DIR"), os.path.join(folder, cache))
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "hpcdsge", *words],
        cwd=folder,
        env=environment | caches,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - started


def measure() -> Iterator[Figure]:
    main_job = "run", ROOT / "jobs/growth.toml", "--force"
    with tempfile.TemporaryDirectory() as folder:
        for words in (["--help"], ["run", "--help"]):
            yield Figure(f"seconds for {' '.join(words)}", min(waited(folder, *words) for _ in range(5)), 0.3)
        yield Figure("seconds for the main job, with nothing compiled", waited(folder, *main_job), 60)
        yield Figure(
            "seconds for the main job afterwards", min(waited(folder, *main_job) for _ in range(2)), 10
        )
        Path(folder, "new.mod").write_text(NEW_MODEL)
        solve = "solve", "new.mod", "--method", "chebyshev"
        yield Figure("seconds for a global solution of a new small model", waited(folder, *solve), 15)
        yield Figure("the same with nothing compiled", waited(folder, *solve, cache="empty"), 15)
