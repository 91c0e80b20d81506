"""A model file's own commands, such as `steady` and `stoch_simul`.

A command is a line in `COMMANDS`, and a module with:

    OPTIONS               the names of the options that it honours, or that cannot change its result
    run(call, backend)    returns an xarray.Dataset; `call.py` says what a Call offers

It may also have:

    check(call)           raises InputError, cheaply; returns whether the command wants all the workers
    LEAVES                the fields of Dynare's oo_ that it sets
    leaves(result)        those fields, from its Dataset alone, for the file's later lines and for export
    TAKES_METHOD = True   if a job's methods can answer it too, through `call.solve`

Its tables and figures are in `report/commands/`.
"""

from importlib import import_module
from types import ModuleType

COMMANDS = {
    "estimation": "hpcdsge.commands.estimation",
    "calib_smoother": "hpcdsge.commands.calib_smoother",
    "shock_decomposition": "hpcdsge.commands.shock_decomposition",
    "plot_shock_decomposition": "hpcdsge.commands.plot_shock_decomposition",
    "forecast": "hpcdsge.commands.forecast",
    "identification": "hpcdsge.commands.identification",
    "steady": "hpcdsge.commands.steady",
    "resid": "hpcdsge.commands.resid",
    "check": "hpcdsge.commands.check",
    "model_diagnostics": "hpcdsge.commands.model_diagnostics",
    "stoch_simul": "hpcdsge.commands.stoch_simul",
    "ramsey_policy": "hpcdsge.commands.optimal_policy",
    "discretionary_policy": "hpcdsge.commands.optimal_policy",
    "evaluate_planner_objective": "hpcdsge.commands.evaluate_planner_objective",
    "osr": "hpcdsge.commands.osr",
    "perfect_foresight_setup": "hpcdsge.commands.perfect_foresight",
    "perfect_foresight_solver": "hpcdsge.commands.perfect_foresight",
    "simul": "hpcdsge.commands.perfect_foresight",
    "extended_path": "hpcdsge.commands.extended_path",
    "occbin_setup": "hpcdsge.commands.occbin_setup",
    "occbin_solver": "hpcdsge.commands.occbin_solver",
}


def module_of(name: str) -> ModuleType | None:
    return import_module(COMMANDS[name]) if name in COMMANDS else None
