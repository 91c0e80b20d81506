import codecs
import math

import numpy as np
import pytest

from hpcdsge import simulate, solve

DECORATED = """/* Modèle de Gödel – it's
   a comment; end; */
VAR y $y_{\\%;}$ (long_name='output; 100% // réel'), lambda; % it's a comment too
varexo e; Parameters pi, beta unused;
%{
pi = 2;
%}
beta = 0.5;
close all; clc
Model(linear);
[name='règle', mcp = 'y > 0']
y = beta*y(-1) + pi + e;
lambda - beta(+1)*y(1);
END;
estimated_params; beta, beta_pdf, 0.5, 0.1; end;
varobs y; write_latex_dynamic_model;
stoch_simul(order=1, irf_shocks=(e)) y;
beta = 0.9;
my_plots(oo_)
"""


def test_comments_labels_and_commands(load):
    model = load(DECORATED)
    assert model.steady_state == pytest.approx({"y": 4, "lambda": 2})
    assert math.isnan(model.parameters["unused"])
    first, second = model.structure.equations
    assert (first.name, first.line, first.tags["mcp"], second.name) == ("règle", 12, "y > 0", "equation 2")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8-sig"),
        (b"", "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-32"),
        (b"", "cp1252"),
    ],
)
def test_encodings_and_line_ends(load, mark, encoding, end):
    assert load(mark + DECORATED.replace("\n", end).encode(encoding)).text == DECORATED


def test_shocks_blocks_accumulate_and_correlations_follow_variances(calibrated):
    blocks = """a = 2; shocks; corr e, u = 0.5; var e; stderr a; var u = 9; var y; stderr 7; end;
        a = 3; shocks; var w = a; var w, e = 0.25; var u; periods 1:3 5; values 0.1 (a); end;"""
    assert calibrated(blocks).shocks.covariance.tolist() == [[4, 3, 0.25], [3, 9, 0], [0.25, 0, 3]]
    assert calibrated(blocks).file.measurement_errors == {"y"}
    replaced = calibrated(blocks + "shocks(overwrite); var u = 1; end;")
    assert np.array_equal(replaced.shocks.covariance, np.diag([0, 1, 0]))


@pytest.mark.parametrize(
    "statement",
    [
        "Sigma_e = [4 1 0;\n a 0; 1];",
        "Sigma_e = [4; 1, a; 0 0 1];",
        "M_.Sigma_e = [4 1 0\n1 a 0\n0 0 1];",
        "M_.Sigma_e(1,1) = 4; M_.Sigma_e(1,2) = 1; M_.Sigma_e(2,2) = a; set_shock_stderr_value('w', 1)",
    ],
)
def test_covariance_as_a_matrix(calibrated, statement):
    assert calibrated(f"a = 2;\n{statement}").shocks.covariance.tolist() == [[4, 1, 0], [1, 2, 0], [0, 0, 1]]


@pytest.mark.parametrize(("command", "std"), [("", 1), ("steady;", 3)])
def test_shock_sizes_see_the_closed_form_only_after_steady(calibrated, command, std):
    model = calibrated(
        f"a = 1; steady_state_model; a = 3; y = a; end; {command} shocks; var e; stderr a; end;"
    )
    assert (model.shocks.std[0], model.parameters["a"]) == (std, 3)


def test_initval_on_a_shock_is_its_mean(calibrated):
    model = calibrated("a = 1; initval; u = 2*a; end;")
    assert (model.shocks.mean.tolist(), model.steady_state["y"]) == ([0, 2, 0], 3)


def test_homotopy_ends_at_its_last_values(calibrated):
    model = calibrated("a = 1; homotopy_setup; a, 1, 4; e, 2; end; steady(homotopy_steps=5);")
    assert model.steady_state["y"] == 6


def test_defaults_and_their_lines(calibrated):
    model = calibrated("""a = 1;
        //! Not a setting!
        //! methods.vfi.discount = "a"
        //! [analyses.irf]
        //! periods = [1,
        //!            2]
        /* //! seed = 1 */""")
    assert model.defaults == {"methods": {"vfi": {"discount": "a"}}, "analyses": {"irf": {"periods": [1, 2]}}}
    assert model.default_place(("methods", "vfi", "discount"))[1] == 5
    assert model.default_place(("analyses", "irf", "periods", "0"))[1] == 7
    assert model.default_place(("methods", "vfi", "grid")) is None


def test_a_distribution_in_the_file_yields_to_one_that_is_given(calibrated):
    text = 'a = 1; shocks; var e = 1; end;\n//! shocks.e = {distribution = "nig", skew = 0.2, tail = 1.5}'
    assert not calibrated(text).shocks.is_gaussian
    assert calibrated(text, shocks={"e": {"distribution": "gaussian"}}).shocks.is_gaussian


def test_options_on_the_first_line_define_macros_and_add_folders(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "rest.inc").write_text("var y; varexo e; model; y = @{N} + e; end;")
    text = """
        // --+ options: nolog, -DN=3 -Iparts +--
        @#ifndef N
        @#define N = 1
        @#endif
        @#include "rest.inc"
    """
    assert load(text).steady_state == {"y": 3}
    assert load(text, defines={"N": 4}).steady_state == {"y": 4}


def test_invisible_characters_from_a_web_page_are_dropped(calibrated):
    assert calibrated("a = 1;\n\u200ba = 2\u200e;").parameters["a"] == 2


def test_names_may_be_declared_inside_the_model(load):
    model = load("model; [endogenous='y', name='u|x'] y = a|p*k|e(-1) + e|x; k = 2; end; a = 3;")
    assert (model.steady_state, model.shocks.names) == ({"y": 6, "k": 2}, ("e",))


@pytest.mark.parametrize("steady", ["initval; k = 3; end;", "steady_state_model; k = 4; end;"])
def test_var_log_adds_the_logarithm(load, steady):
    model = load(
        f"var(log) k; varexo e; predetermined_variables k; model; k(+1) = 2*sqrt(k)*exp(e); end; {steady}"
    )
    assert model.steady_state == pytest.approx({"k": 4, "LOG_k": np.log(4)})
    path = simulate(solve(model, "perturbation", order=2), shocks={"e": [0.1, 0]})
    assert path["LOG_k"].values.ravel() - np.log(4) == pytest.approx([0.1, 0.05])


@pytest.mark.parametrize("bound", ["⟂ y > -1", "_|_ y > -1", "⟂ -1 < y"])
def test_a_complementarity_condition_is_an_mcp_tag(load, bound):
    (equation,) = load(f"var y; varexo e; model; y = e {bound}; end;").structure.equations
    assert equation.tags == {"mcp": "y > -1"}


def test_a_stray_windows_byte_leaves_the_rest_of_a_utf8_file_alone(load):
    model = load("var y; model; [name='modèle'] y = 1; end; // ".encode() + "café".encode("cp1252"))
    assert (model.structure.equations[0].name, model.text[-4:]) == ("modèle", "café")


def test_sigma_e_may_name_a_parameter(load):
    text = "var y; varexo e; parameters sigma_e;\nsigma_e = 2;\nmodel; [name='y'] y = sigma_e + e; end;"
    assert load(text).steady_state == {"y": 2}


def test_the_covariance_matrix_leaves_out_deterministic_shocks(load):
    model = load("var y; varexo_det d; varexo e u; model; y = d + e + u; end;\nM_.Sigma_e(2,2) = 9;")
    assert model.shocks.std.tolist() == [0, 0, 3]


def test_equations_with_one_tag_get_distinct_names(load):
    model = load(
        "var x y z w; model; [name='a'] x = 1; [name='a'] y = 1; [name='equation 4'] z = 1; w = 1; end;"
    )
    assert [each.name for each in model.structure.equations] == ["a", "a (2)", "equation 4", "equation 4 (2)"]
