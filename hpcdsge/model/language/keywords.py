"""Dynare's statements and MATLAB's commands, by what each can do to a model."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = _words("var varexo varexo_det parameters predetermined_variables trend_var log_trend_var")

# They find the steady state, and so set the parameters that steady_state_model assigns.
STEADY = _words("steady check resid")

# They leave the parameters at values that only Dynare can compute.
OPTIMISERS = _words("estimation method_of_moments osr")

_POLICY = "derives optimal policy, which hpcdsge does not; write its first-order conditions in the model"
_EDIT = "edits the model; write the model block as it should end up"
_SEMISTRUCTURAL = "builds a semi-structural model, which hpcdsge does not"

# They change the model wherever they stand.
UNSUPPORTED = {
    **dict.fromkeys(("ramsey_model", "ramsey_policy", "discretionary_policy"), _POLICY),
    **dict.fromkeys(("change_type", "model_remove", "model_replace", "var_remove"), _EDIT),
    **dict.fromkeys(("pac_model", "var_expectation_model"), _SEMISTRUCTURAL),
    "occbin_constraints": "switches between regimes; write each bound with max, min or an mcp tag",
}

DATA_READERS = _words("load_params_and_steady_state initval_file")

BLOCKS = _words(
    """model steady_state_model initval endval shocks homotopy_setup verbatim model_replace occbin_constraints
    histval mshocks heteroskedastic_shocks shock_groups init2shocks epilogue estimated_params
    estimated_params_init estimated_params_bounds estimated_params_remove observation_trends
    deterministic_trends filter_initial_state optim_weights osr_params_bounds ramsey_constraints
    conditional_forecast_paths svar_identification moment_calibration irf_calibration matched_moments
    matched_irfs matched_irfs_weights generate_irfs perfect_foresight_controlled_paths shock_paths"""
)

# Those that the reader does not look for only compute, print or plot.
COMMANDS = (DECLARATIONS | STEADY | OPTIMISERS | DATA_READERS | set(UNSUPPORTED)) | _words(
    """stoch_simul external_function model_local_variable model_options varobs varexobs unit_root_vars
    periods dsample set_time data simul perfect_foresight_setup perfect_foresight_solver extended_path
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    model_info model_diagnostics model_comparison identification dynare_sensitivity sensitivity forecast
    conditional_forecast plot_conditional_forecast det_cond_forecast calib_smoother histval_file
    smoother2histval shock_decomposition realtime_shock_decomposition plot_shock_decomposition
    initial_condition_decomposition squeeze_shock_decomposition planner_objective evaluate_planner_objective
    osr_params prior_function posterior_function rplot dynatype dynasave save_params_and_steady_state
    write_latex_dynamic_model write_latex_static_model write_latex_original_model
    write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
    write_latex_prior_table collect_latex_files print_bytecode_dynamic_model print_bytecode_static_model
    bvar_density bvar_forecast sbvar svar svar_global_identification_check markov_switching ms_estimation
    ms_simulation ms_compute_mdd ms_compute_probabilities ms_forecast ms_irf ms_variance_decomposition
    var_model trend_component_model occbin_setup occbin_solver occbin_graph occbin_write_regimes"""
)

# MATLAB commands that cannot change the model.
HARMLESS = _words(
    """addpath rmpath path cd pwd mkdir rmdir delete copyfile movefile save diary format more warning error
    assert pause beep tic toc clc clf close clear clearvars global pkg profile who whos rng rand randn
    disp display fprintf printf sprintf dprintf puts fopen fclose fflush skipline dyntable datatomfile
    dlmwrite csvwrite xlswrite writetable writematrix set_dynare_seed dynare_version generate_trace_plots
    mh_autocorrelation_function trace_plot send_endogenous_variables_to_workspace
    send_exogenous_variables_to_workspace send_irfs_to_workspace
    figure subplot plot plot3 bar area hist histogram scatter surf mesh contour line
    semilogx semilogy loglog stairs fill hold grid box axis title sgtitle legend text xlabel ylabel zlabel
    xlim ylim zlim xline yline set print saveas savefig orient drawnow colormap colorbar view
    num2str mat2str int2str strcat char cellstr repmat table array2table datestr now date version numel
    dbstop echo home dir ls exist help graphics_toolkit page_screen_output set_dynare_threads
    max min mean std sum abs size length norm eig corr corrcoef cov"""
)

# MATLAB functions that can assign anything, wherever they stand in a statement.
ASSIGNING = _words("set_param_value set_shock_stderr_value eval evalc evalin assignin feval run dynare")
