import warnings

import pytest

from hpcdsge.runner import run_job

NAME = '<img src=x onerror=alert(1)> & $\\frac$ 50%_"é"'

MODEL = f"""
var c k period z; varexo e; parameters beta rho;
beta = 0.96; rho = 0.9;
model;
[name='{NAME}'] c^(-2) = beta*c(+1)^(-2)*(0.9 + 0.36*period(+1)/k);
[name='=1+1'] period = exp(z)*k(-1)^0.36;
k = 0.9*k(-1) + period - c;
z = rho*z(-1) + e;
end;
initval; k = 4; c = 1; period = 1.6; end;
shocks; var e; stderr 0.01; end;
"""

JOB = """
# </pre><script>document.title = "broken"</script>
model = "small.mod"
[cases.usual]
[cases.unstable]
rho = 1.5
[methods.linear]
method = "perturbation"
[methods._cubic]
method = "perturbation"
order = 3
[analyses.euler_errors]
points = 100
[analyses.equation_errors]
replications = 2
periods = 40
[analyses.den_haan_marcet]
replications = 20
[analyses.residual_tests]
replications = 5
[analyses.statistics]
replications = 5
variables = ["c", "k"]
[analyses.densities]
replications = 5
variables = ["c"]
[analyses.identity]
replications = 2
equation = "k = 0.9*k(-1) + period - c"
[analyses.explosions]
replications = 2
[analyses.moments]
[analyses.irf]
periods = 5
"""


@pytest.fixture(scope="package")
def awkward_name():
    return NAME


@pytest.fixture(scope="package")
def store(tmp_path_factory):
    """Two methods and most analyses on a model with awkward names, and a case that fails."""
    folder = tmp_path_factory.mktemp("report")
    (folder / "small.mod").write_text(MODEL, encoding="utf-8")
    (folder / "job.toml").write_text(JOB, encoding="utf-8")
    with warnings.catch_warnings(action="ignore"):
        opened = run_job(folder / "job.toml", folder / "job.h5", backend="local")
    with opened:
        yield opened
