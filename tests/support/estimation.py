"""A small model whose moments are known by hand, and data from it that the package had no part in."""

import numpy as np
import pandas as pd
from scipy import signal

from hpcdsge.model.reading import read_model

# x is an AR(1) about mu, and y is quadratic in it, with noise of its own.
TEXT = """
var x y; varexo e u;
parameters mu rho sigma bend idle;
mu = 1; rho = 0.5; sigma = 0.5; bend = 0.4; idle = 1;
model;
x = mu + rho*(x(-1) - mu) + sigma*e;
y = x + bend*(x - mu)^2 + u;
end;
steady_state_model; x = mu; y = mu; end;
shocks; var e = 1; var u; stderr 0.3; end;
"""
TRUTH = {"mu": 1.0, "rho": 0.5, "sigma": 0.5, "bend": 0.4}
FREE = {"mu": (0.0, -5, 5), "rho": (0.1, -0.95, 0.95), "sigma": (1.0, 0.01, 3), "bend": (0.0, -2, 2)}


def small_model(**parameters):
    return read_model(TEXT, "small", parameters)


def small_data(periods, seed=0, e=None):
    generator = np.random.default_rng(seed)
    e = generator.standard_normal(periods + 100) if e is None else e
    gap = signal.lfilter([0.5], [1, -0.5], e)[100:]
    return pd.DataFrame(
        {"x": 1 + gap, "y": 1 + gap + 0.4 * gap**2 + 0.3 * generator.standard_normal(periods)}
    )


def errors_in_std_errors(result, truth):
    errors = result["estimate"].values - [truth[name] for name in result["parameter"].values]
    return errors / result["std_error"].values
