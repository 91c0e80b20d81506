"""Small models whose likelihoods have closed forms."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "likelihood"

AR = """
var y x; varexo e; parameters rho mu;
rho = 0.6; mu = 1;
model; x = rho*x(-1) + e; y = mu + x; end;
shocks; var e; stderr 0.5; end;
"""


def written(folder, text, name="model.mod", **series):
    """The path of a model file, beside data.csv with these series."""
    if series:
        rows = (",".join(map(repr, row)) for row in np.column_stack([*series.values()]).tolist())
        (folder / "data.csv").write_text("\n".join([",".join(series), *rows]))
    (folder / name).write_text(text)
    return folder / name


def autoregression(periods, rho=0.6, std=0.5, seed=0):
    x = std * np.random.default_rng(seed).standard_normal(periods)
    x[0] /= np.sqrt(1 - rho**2)
    for t in range(1, periods):
        x[t] += rho * x[t - 1]
    return x


def ar_likelihood(x, rho=0.6, std=0.5):
    """For arrays of parameters too."""
    squares = (
        (1 - rho**2) * x[0] ** 2 + x[1:] @ x[1:] - 2 * rho * (x[1:] @ x[:-1]) + rho**2 * (x[:-1] @ x[:-1])
    )
    return (np.log(1 - rho**2) - len(x) * np.log(2 * np.pi * std**2) - squares / std**2) / 2
