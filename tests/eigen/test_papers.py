"""The numbers of Novales and others (1998) and of Pérez-García (1998), to the printed digits."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.analysis import analyse


def printed(values):
    return pytest.approx(np.array(values), abs=5.01e-5)


def eigen(name, parameters=None, **options):
    return hd.solve(hd.load_model(name, parameters=parameters), "eigen", **options)


def roots(solution):
    assert not solution.eigenvalues.imag.any()
    return solution.eigenvalues.real[solution.eigenvalues != 0]


def weights(solution, *terms):
    return solution.matrices["weights"].sel(term=list(terms)).values


def test_hansen_has_the_eigenvalues_condition_and_error_of_section_4():
    solution = eigen("hansen", {"sigma": 1}, growth_bound="beta^(-1/2)")
    assert roots(solution) == printed([0.9418, 0.95, 1.0725])
    assert weights(solution, "W1", "k", "log(z)")[0] == printed([1, 0.0568, 0.5878])
    assert solution.conditions == ["(W1 - 1.14822) + 0.0567588*(k - 12.6631) + 0.587779*log(z) = 0"]
    error = solution.matrices["error_map"].sel(expectation="W1", shock="e").item()
    assert [error, -1 / error] == printed([-0.6187, 1.6163])


def test_inventories_have_the_steady_state_eigenvalues_and_errors_of_section_6():
    solution = eigen("inventories", {"sigma": 1})
    assert [solution.model.steady_state[name] for name in "cki"] == printed([2.7261, 36.2067, 3.6009])
    assert roots(solution) == printed([0.95, 0.9745, 1.0366, np.inf])
    matrices = solution.matrices
    assert np.linalg.matrix_rank(matrices["Gamma0"]) == matrices.sizes["variable"] - 1
    assert matrices["error_map"].values[:, 0] == printed([-0.1029, -0.1085])
    capital, inventories = weights(solution, "k", "i", "log(theta)")
    # Condition (46), which tells the stocks apart, is a row of an orthogonal matrix.
    assert (capital - inventories) / np.sqrt(2) == printed([0.0003, -0.0023, -0.0037])


def test_without_depreciation_the_two_stocks_keep_their_ratio():
    path = hd.simulate(eigen("inventories", {"delta": 0}), periods=200)
    ratio = (path["k"] / path["i"]).values
    assert path["k"].std() > 1
    assert ratio[0] == printed(12.8994)
    np.testing.assert_allclose(ratio, ((1 - 2.8e-6) / 2.8e-6) ** 0.2, 1e-9)


def test_uzawa_has_the_eigenvalues_of_section_7():
    assert roots(eigen("uzawa")) == printed([0.9336, 0.95, 0.95, 1.0084, 1.0802])


@pytest.mark.parametrize(
    ("name", "parameters", "terms", "expected"),
    [
        ("brock_mirman", {"eta": 0.5}, ["x"], [8.7791, 0.2240, -28.3064]),
        ("brock_mirman", {"eta": 1.5}, ["x"], [15.0639, 0.0402, -41.6783]),
        ("brock_mirman", {"eta": 3.0}, ["x"], [21.0514, -0.1375, -57.3516]),
        ("hansen", {"eta": 0.5}, ["c", "N"], [-15.6898, 2.2111, 0.9421, 4.2045]),
        ("hansen", {"eta": 1.5}, ["c", "N"], [-31.7603, 2.2111, 0.9421, 10.8106]),
        ("hansen", {"eta": 3.0}, ["c", "N"], [-55.8660, 2.2111, 0.9421, 12.4622]),
        ("cooley_hansen", {"g_ss": 1.015}, ["lambda", "N"], [15.8988, 2.2111, 0.9421, 8.0651, 0.6552]),
        ("cooley_hansen", {"g_ss": 1.15}, ["lambda", "N"], [14.0325, 2.2111, 0.9421, 7.1183, 0.5783]),
    ],
)
def test_conditions_in_the_variables_of_perez_have_his_weights(name, parameters, terms, expected):
    solution = eigen(name, parameters, variables=terms)
    (found,) = weights(solution, *[*terms, "k(-1)", "log(z)", "log(g)"][: len(expected)])
    # An eigenvector's scale is arbitrary. The money model's was linearised off the steady state, by σ²/2.
    assert found * expected[0] == pytest.approx(expected, abs=1e-4, rel=1e-4 * (name == "cooley_hansen"))


def test_the_two_papers_conditions_agree_to_first_order_only():
    forms = eigen("hansen"), eigen("hansen", variables=["c", "N"])
    gaps = [
        np.abs(
            np.subtract(*(hd.simulate(form, periods=30, shocks={"e": [size]})["c"] for form in forms))
        ).max()
        for size in (2.0, 1.0)
    ]
    assert gaps[0] > 1e-5
    assert gaps[0] / gaps[1] == pytest.approx(4, rel=0.05)


def test_integrating_money_growth_makes_the_money_identity_exact():
    for integrate, factor in ((True, np.exp(0.009**2 / 2)), (False, 1)):
        solution = eigen("cooley_hansen", variables=["lambda", "N"], integrate=integrate)
        path = hd.simulate(solution, periods=50)
        ratio = path["lambda"] * path["c"] / (0.99 * factor * 1.015**-0.52 * path["g"] ** -0.48)
        assert (np.abs(ratio - 1).max() < 1e-12) == integrate
        assert np.abs(ratio - 1).max() < 1e-3


@pytest.mark.parametrize("options", [{}, {"variables": ["c", "N"]}])
def test_simulated_expectations_and_errors_are_those_of_equations_12_and_13(options):
    solution = eigen("hansen", **options)
    path, series = hd.simulate(solution, 300, seed=4), analyse(solution, "expectations", periods=300, seed=4)
    expected, outcome = (path["c"] ** -1.5 / 0.99).values, (path["c"] ** -1.5 * path["R"]).values
    np.testing.assert_allclose(series["value"].sel(expectation="W1"), expected, 1e-12)
    np.testing.assert_allclose(
        series["error"].sel(expectation="W1")[1:], outcome[1:] - expected[:-1], atol=1e-12
    )


def test_simulated_errors_follow_the_innovations_as_the_map_says():
    solution, shocks = eigen("inventories"), np.array([1e-3, 0, -2e-3, 5e-4])
    errors = analyse(solution, "expectations", periods=4, shocks={"e": shocks})["error"]
    np.testing.assert_allclose(errors, solution.matrices["error_map"].values * shocks, atol=1e-10)
