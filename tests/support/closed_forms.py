"""Solutions written by hand, so that analyses are tested apart from any method."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import hpcdsge as hd
from hpcdsge.solution import Solution

ALPHA, BETA, RHO = 0.36, 0.96, 0.9


def model_from(text, **arguments):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.mod")
        path.write_text(text, encoding="utf-8")
        return hd.load_model(path, **arguments)


class FormulaSolution(Solution):
    """`rule(**states)` gives the variables, `drift(**states and variables)` the next states before any
    shock, and `strike(states, innovations)` adds the shocks."""

    def __init__(self, model, rule, drift, strike, box=None):
        super().__init__(model)
        self.rule, self.drift, self.strike, self.box = rule, drift, strike, box

    @property
    def bounds(self):
        return self.box

    def evaluate(self, states):
        named = dict(zip(self.model.states, states, strict=True))
        with np.errstate(all="ignore"):
            values = {**named, **self.rule(**named)}
        return np.array([values[name] + np.zeros(states.shape[1]) for name in self.model.variables])

    def paths(self, innovations, start, pruning=True):
        model, variables, states = self.model, [], []
        named = dict(zip(model.states, start.T, strict=True))
        for shocks in innovations.transpose(1, 2, 0):
            with np.errstate(all="ignore"):
                named = {**named, **self.strike(named, shocks)}
                states.append(np.reshape([named[name] for name in model.states], (len(named), len(start))))
                variables.append(self.evaluate(states[-1]))
                named = self.drift(**{**named, **dict(zip(model.variables, variables[-1], strict=True))})
        return np.transpose(variables, (2, 0, 1)).copy(), np.transpose(states, (2, 0, 1)).copy()

    def to_dataset(self):
        return xr.Dataset()


EULER = "1/c = beta*alpha*y(+1)/k/c(+1)"


def brock_mirman(share=1.0, sigma=0.05, euler=EULER, box=None, **arguments):
    """Log utility and full depreciation, saving `share` times the optimal rate.

    Its Euler error is 1 − share at every state.
    """
    model = model_from(
        f"""
        var c k y mu z; varexo e; parameters alpha beta rho;
        alpha = {ALPHA}; beta = {BETA}; rho = {RHO};
        model;
        [name='euler'] {euler};
        y = exp(z)*k(-1)^alpha; k = y - c; mu = 1/c; z = rho*z(-1) + e;
        end;
        steady_state_model;
        k = (alpha*beta)^(1/(1-alpha)); y = k^alpha; c = y - k; mu = 1/c; z = 0;
        end;
        shocks; var e; stderr {sigma}; end;
        """,
        **arguments,
    )

    def rule(k_lag, z):
        y = np.exp(z) * k_lag**ALPHA
        k = share * ALPHA * BETA * y
        return {"y": y, "k": k, "c": y - k, "mu": 1 / (y - k)}

    return FormulaSolution(
        model, rule, lambda k, z, **_: {"k_lag": k, "z": RHO * z}, lambda s, e: {"z": s["z"] + e[0]}, box
    )


def quadratic_map(curvature, sigma=0.1, rho=0.5):
    """x = ρ x(−1) + curvature × x(−1)² + e, which explodes once x passes (1 − ρ)/curvature."""
    model = model_from(
        f"""
        var x period; varexo e;
        model; x = {rho}*x(-1) + {curvature}*x(-1)^2 + e; period = x^2; end;
        steady_state_model; x = 0; period = 0; end;
        shocks; var e; stderr {sigma}; end;
        """
    )
    return FormulaSolution(
        model,
        lambda x: {"period": x**2},
        lambda x, **_: {"x": rho * x + curvature * x**2},
        lambda s, e: {"x": s["x"] + e[0]},
    )
