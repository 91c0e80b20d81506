"""Checks that every method which is right to first order must pass, and models to try them on."""

import numpy as np

import hpcdsge as hd
from hpcdsge.kernels.period import static_equations
from hpcdsge.model.reading import read_model
from hpcdsge.symbolic.evaluation import evaluate

# Habits, a cost of changing investment, time to build, a preference shock in the discount factor,
# news, two asset prices and a growth rate. It is a planner's economy.
FRICTIONS = """
var c k i h y lambda q change welfare rate dy a b; varexo e news u;
parameters beta alpha delta habit phi chi;
beta = 0.98; alpha = 0.35; delta = 0.05; habit = 0.6; phi = 2; chi = 1;
model;
lambda = 1/(c - habit*c(-1)) - beta*exp(b)*habit/(c(+1) - habit*c);
[name='labour'] chi*h = lambda*(1-alpha)*y/h;
q = beta*exp(b)*(q(+1)*(1-delta) + beta*exp(b(+1))*lambda(+2)*alpha*y(+2)/k);
lambda = q*(1 - phi/2*(change-1)^2 - phi*(change-1)*change)
    + beta*exp(b)*q(+1)*phi*(change(+1)-1)*change(+1)^2;
[name='change'] change = i/i(-1);
[name='capital'] k = (1-delta)*k(-1) + i*(1 - phi/2*(change-1)^2);
[name='production'] y = exp(a)*k(-2)^alpha*h^(1-alpha);
[name='resources'] c + i = y;
welfare = log(c - habit*c(-1)) - chi*h^2/2 + beta*exp(b)*welfare(+1);
1 = beta*exp(b)*lambda(+1)/lambda*rate;
[name='growth'] dy = y/y(-1);
a = 1.1*a(-1) - 0.2*a(-2) + 0.01*e + 0.01*news(-3);
b = 0.7*b(-1) + 0.001*u;
end;
initval; c = 1.4; k = 8; i = 0.4; h = 0.9; y = 1.8; lambda = 0.7; q = 0.7; change = 1; welfare = -50;
rate = 1.02; dy = 1; end;
shocks; var e = 1; var news = 1; var u = 1; end;
//! methods.lq.reward = "log(c - habit*c(-1)) - chi*h^2/2"
//! methods.lq.discount = "beta*exp(b)"
"""

# Rotemberg prices, with a bound on the interest rate if `floor` is used.
KEYNESIAN = """
var y infl r d; varexo e; parameters beta kappa phi_pi;
beta = 0.99; kappa = 50; phi_pi = 1.5;
model;
[name='demand'] 1 = beta*exp(d)*r/infl(+1)*y/y(+1);
[name='prices'] kappa*(infl-1)*infl = 5*(y^2 - 1) + beta*exp(d)*kappa*(infl(+1)-1)*infl(+1);
[name='policy'] r = (r(-1)*beta)^0.5*infl^(0.5*phi_pi)/beta;
d = 0.8*d(-1) + 0.002*e;
end;
steady_state_model; y = 1; infl = 1; r = 1/beta; d = 0; end;
shocks; var e = 1; end;
"""


def in_units(unit):
    """One economy, with quantities multiplied by `unit`. Its reward is c^-3/-3, and its discount 0.96."""
    text = f"""
    var lambda c k y z; varexo e; parameters A; A = {unit}^0.67;
    model;
    lambda = c^-4; lambda = 0.96*lambda(+1)*(0.33*y(+1)/k + 0.9);
    y = A*exp(z)*k(-1)^0.33; c + k = y + 0.9*k(-1); z = 0.9*z(-1) + e;
    end;
    steady_state_model;
    k = (0.33*A/(1/0.96 - 0.9))^(1/0.67); y = A*k^0.33; c = y - 0.1*k; lambda = c^-4; z = 0;
    end;
    shocks; var e; stderr 0.02; end;
    """
    return read_model(text, "units")


def assert_right_to_first_order(solution):
    """Half the difference between paths under opposite small shocks has no second-order term."""
    model = solution.model
    shocks = 1e-3 * np.random.default_rng(0).standard_normal((1, 30, len(model.shocks.names)))
    found, expected = (
        np.subtract(*(method.paths(sign * shocks, model.steady_state_point[None])[0][0] for sign in (1, -1)))
        for method in (solution, hd.solve(model, "perturbation"))
    )
    assert np.abs(expected).max() > 1e-6
    assert (np.abs(found - expected) <= 1e-5 * np.abs(expected).max(axis=0) + 1e-13).all()


def static_residuals(solution):
    """The largest residual of each equation without an expectation, along simulated paths."""
    model = solution.model
    shocks = np.random.default_rng(1).standard_normal((8, 300, len(model.shocks.names))) * model.shocks.std
    variables, states = solution.paths(shocks, np.tile(model.steady_state_point, (8, 1)))
    names, leaves = model.structure.all_variables, [state.leaf for state in model.structure.states]

    def value_of(leaf):
        if leaf in leaves:
            return states[..., leaves.index(leaf)]
        return variables[..., names.index(leaf.name)] if leaf.is_dated else model.steady_value(leaf)

    equations = static_equations(model.structure)
    residuals = evaluate([equation.residual for equation in equations], value_of)
    return {equation.name: np.abs(row).max() for equation, row in zip(equations, residuals, strict=True)}


def assert_survives_a_file(solution, path):
    import xarray as xr

    dataset = solution.to_dataset()
    assert {array.dtype.kind for array in dataset.variables.values()} <= set("fiU")
    dataset.to_netcdf(path, engine="h5netcdf")
    again = hd.methods.restore(solution.model, solution.method, solution.options, xr.load_dataset(path))
    xr.testing.assert_identical(again.to_dataset(), dataset)
    xr.testing.assert_identical(hd.simulate(again, 20), hd.simulate(solution, 20))
