"""Optimal policy as a file's commands and as a job's tasks, with their tables. Figures are Dynare 5.3's."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import hpcdsge as hd
from hpcdsge.report.export import items_of

FILES = Path(__file__).parent / "files"


def run(path):
    return hd.run_job(path, out=path.with_suffix(".h5"), workers=1)


def tables(store):
    return {item.title: [*item.rows()] for item in items_of(store) if hasattr(item, "rows")}


def test_osr_leaves_its_parameters_to_later_commands(write):
    text = (FILES / "osr.mod").read_text()
    store = run(
        write(text + "set_shock_stderr_value('e_push', oo_.osr.objective_function);\nstoch_simul(order=1);")
    )
    found, later = store.command("osr"), store.command("stoch_simul")
    assert found["estimate"].values == pytest.approx([4.04703539812, 0.52340606399], rel=1e-4)
    assert found["loss"] == pytest.approx(0.714385345355, rel=1e-10)
    assert found["std"].sel(variable="infl") == pytest.approx(0.445459590474, rel=1e-4)
    assert later["parameter_value"].values[-2:] == pytest.approx(found["estimate"].values)
    assert later["std"].sel(variable="push") == pytest.approx(0.714385345355 / 0.8)
    assert tables(store)["Optimal simple rule"][0][:3] == ["phi_infl", pytest.approx(4.047, 1e-3), 1.5]


@pytest.mark.filterwarnings("ignore:1 of the job")
def test_osr_takes_bounds_and_covariances_and_holds_what_was_derived(write):
    store = run(
        write("""var x y; varexo e; parameters a b; a = 2; b = a/2; w = -2;
        model; x = a*e; y = b*e; end; shocks; var e = 1; end;
        optim_weights; x 1; y, x w*b; end; osr_params a; osr_params_bounds; a, 1.5, Inf; end; osr(irf=0);""")
    )
    found = store.command("osr")
    assert (found["estimate"].item(), found["loss"]) == pytest.approx((1.5, 1.5**2 - 3))
    assert "computes b from the rule's parameters" in found.attrs["warnings"]


def test_the_objective_under_discretion_starts_from_the_first_shock(write):
    """Inflation is u/1.4, and the gap is twice that, so each period's loss is u²/1.4."""
    store = run(
        write("""var p x u; varexo e; model(linear); p = 0.99*p(+1) + 0.2*x + u; u = e; end;
        shocks; var e = 4; var e; periods 1; values 3; end; planner_objective p^2 + 0.1*x^2;
        discretionary_policy(instruments=(x), planner_discount=0.9, irf=0);""")
    )
    rows = tables(store)["The planner's discounted objective"]
    assert [row[1] for row in rows] == pytest.approx([40 / 1.4, 45 / 1.4, 45 / 1.4])


def test_a_job_compares_cases_and_methods_and_keeps_a_failed_row(write):
    path = write("""var c z; varexo e; parameters mean rho; mean = 1; rho = 0.5;
        model; c = mean*exp(z); z = rho*z(-1) + e; end; initval; c = 1; end; shocks; var e = 0.01; end;""")
    (job := path.with_name("job.toml")).write_text("""model = "m.mod"
        cases = {same = {}, richer = {mean = 1.25}, explosive = {rho = 2}}
        methods.second = {method = "perturbation", order = 2}
        methods.third = {method = "perturbation", order = 3}
        [analyses.welfare]
        reward = "log(c)"
        discount = 0.9
        consumption = "c"
        base = {mean = 1}
        base_method = "third"
        [rules.level]
        parameters = {mean = [1, 0.5, 2]}
        reward = "-(c - 1.5)^2"
        discount = 0.9
        precision = 0.01
        draws = 0""")
    with pytest.warns(hd.HpcdsgeWarning, match="3 of the job's 9 tasks failed"):
        run(job)
    found = tables(hd.open_store(job.with_suffix(".h5")))
    gains = {(case, method): (gain, source) for case, method, gain, _, source in found["Welfare gains"]}
    assert gains["richer", "second"] == (pytest.approx(25), "closed form")
    assert gains["same", "second"][0] == pytest.approx(0, abs=1e-9)
    assert gains["explosive", "third"] == ("failed", "failed")
    assert "mean = 1 has no solution" in found["The best rule: level"][0][0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_planners_path_under_a_bound_is_the_solution_of_its_own_programme(write, sign):
    """The whole path is one bounded least-squares problem in the rates, with no promise made before it."""
    store = run(
        write(f"""var p x i; varexo natural;
        model; p = 0.9*p(+1) + 0.2*x; x = x(+1) - (i - p(+1) - natural); end;
        planner_objective {sign}*(p^2 + 0.1*x^2); ramsey_model(planner_discount=0.9);
        ramsey_constraints; i > -1; end; steady; shocks; var natural; periods 1:4; values -2; end;
        perfect_foresight_setup(periods=24); perfect_foresight_solver; evaluate_planner_objective;""")
    )
    one, lead, natural = np.eye(24), np.eye(24, k=1), -2.0 * (np.arange(24) < 4)
    equations = np.block([[one - 0.9 * lead, -0.2 * one], [-lead, one - lead]])
    weights = np.sqrt(np.kron([1, 0.1], 0.9 ** np.arange(24)))
    effects = weights[:, None] * np.linalg.solve(equations, np.vstack([0 * one, -one]))
    best = lsq_linear(effects, effects @ natural, (-1, np.inf), "bvls", tol=1e-14)
    rates = store.command("perfect_foresight_solver")["path"].sel(variable="i").values
    assert rates == pytest.approx(best.x, abs=1e-6)
    assert rates[4] == pytest.approx(-1)  # the rate stays low for longer than the shock lasts
    assert store.command("evaluate_planner_objective")["conditional"] == pytest.approx(sign * 2 * best.cost)


def test_an_objective_with_a_lag_is_summed_along_a_path(write):
    store = run(
        write("""var x i; varexo e; model; x = 0.9*x(-1) - i + e; end;
        planner_objective (x - 0.5*x(-1))^2 + i^2; ramsey_model(planner_discount=0.9);
        histval; x(0) = 2; end;
        perfect_foresight_setup(periods=60); perfect_foresight_solver; evaluate_planner_objective;""")
    )
    value = 0.0  # of x(-1)^2, by Bellman's equation
    for _ in range(200):
        value = 0.25 + 0.81 - 1.4**2 / (2 + 0.9 * value)
    assert store.command("evaluate_planner_objective")["conditional"] == pytest.approx(4 * value)


def test_ramseys_objective_is_dynares_at_second_order(write):
    text = (FILES / "ramsey.mod").read_text().replace("order=1, irf=20", "order=2, irf=0")
    found = run(write(text + "evaluate_planner_objective;")).command("evaluate_planner_objective")
    dynare = [-40.63959156835915, -40.63914187071797, -40.63559889835667]
    assert [each.item() for each in found.values()] == pytest.approx(dynare, rel=1e-10)
