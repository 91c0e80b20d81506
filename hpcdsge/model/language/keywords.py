"""Dynare's statements, by what each can do to a model."""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = words("var varexo varexo_det parameters predetermined_variables trend_var log_trend_var")

# They find the steady state, and so set the parameters that steady_state_model assigns.
STEADY = words("steady check resid")

# They leave the parameters at values that only Dynare can compute.
OPTIMISERS = words("estimation method_of_moments osr")

# They end with the work of stoch_simul.
STOCHASTIC = words("stoch_simul ramsey_policy discretionary_policy osr")

_EDIT = "edits the model; write the model block as it should end up"
_SEMISTRUCTURAL = "builds a semi-structural model, which hpcdsge does not"

# They change the model wherever they stand.
OPTIMAL_POLICY = words("ramsey_model ramsey_policy discretionary_policy")
UNSUPPORTED = {
    **dict.fromkeys(("change_type", "model_remove", "model_replace", "var_remove"), _EDIT),
    **dict.fromkeys(("pac_model", "var_expectation_model"), _SEMISTRUCTURAL),
}

# They only serve the commands that follow.
SETTINGS = words(
    """varobs varexobs unit_root_vars periods dsample set_time data initval_file histval_file
    planner_objective ramsey_model osr_params external_function model_local_variable model_options var_model
    trend_component_model markov_switching svar"""
)

# They only print, plot or write.
OUTPUT = words(
    """model_info rplot dynatype dynasave save_params_and_steady_state write_latex_dynamic_model
    write_latex_static_model write_latex_original_model write_latex_steady_state_model write_latex_definitions
    write_latex_parameter_table write_latex_prior_table collect_latex_files print_bytecode_dynamic_model
    print_bytecode_static_model occbin_graph occbin_write_regimes"""
)

# They start from initval and endval as those stand, and solve for no steady state.
FROM_ANY_POINT = words(
    """simul perfect_foresight_setup perfect_foresight_solver perfect_foresight_with_expectation_errors_setup
    perfect_foresight_with_expectation_errors_solver"""
)

SOLVE_AS_SET_UP = frozenset(name for name in FROM_ANY_POINT if name.endswith("_solver"))

# They set oo_.endo_simul and oo_.exo_simul.
PATH_MAKERS = FROM_ANY_POINT | words("extended_path stoch_simul")

BLOCKS = words(
    """model steady_state_model initval endval shocks homotopy_setup verbatim model_replace occbin_constraints
    histval mshocks heteroskedastic_shocks shock_groups init2shocks epilogue estimated_params
    estimated_params_init estimated_params_bounds estimated_params_remove observation_trends
    deterministic_trends filter_initial_state optim_weights osr_params_bounds ramsey_constraints
    conditional_forecast_paths svar_identification moment_calibration irf_calibration matched_moments
    matched_irfs matched_irfs_weights generate_irfs perfect_foresight_controlled_paths shock_paths"""
)

_OTHERS = words(
    """stoch_simul load_params_and_steady_state extended_path model_diagnostics model_comparison
    identification dynare_sensitivity sensitivity forecast conditional_forecast plot_conditional_forecast
    det_cond_forecast calib_smoother smoother2histval shock_decomposition realtime_shock_decomposition
    plot_shock_decomposition initial_condition_decomposition squeeze_shock_decomposition
    evaluate_planner_objective prior_function posterior_function bvar_density bvar_forecast sbvar
    svar_global_identification_check ms_estimation ms_simulation ms_compute_mdd ms_compute_probabilities
    ms_forecast ms_irf ms_variance_decomposition occbin_setup occbin_solver"""
)

# All the statements that are not blocks.
COMMANDS = DECLARATIONS.union(
    STEADY, OPTIMISERS, OPTIMAL_POLICY, UNSUPPORTED, SETTINGS, OUTPUT, FROM_ANY_POINT, _OTHERS
)
