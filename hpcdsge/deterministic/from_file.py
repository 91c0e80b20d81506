"""The perfect-foresight problem that a file states, with Dynare's meaning of each block."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.deterministic.scenario import Scenario
from hpcdsge.deterministic.system import System, system_of
from hpcdsge.errors import counted
from hpcdsge.model.language.commands import Command
from hpcdsge.model.language.matlab.faults import FAILURES, fault_of
from hpcdsge.model.language.matlab.values import known, reals
from hpcdsge.model.language.simulation import reach
from hpcdsge.model.model_file import ModelFile
from hpcdsge.numerics import Floats
from hpcdsge.options import MOST_PERIODS

SETUPS, SOLVERS = ("perfect_foresight_setup", "simul"), ("perfect_foresight_solver", "simul")


def has_bounds(command: Command) -> bool:
    """As in Dynare, mcp tags count only if a solver for them is asked for."""
    settings = {name: command.settings.get(name) for name in ("lmmcp", "solve_algo")}
    status = settings["lmmcp"].get("status") if isinstance(settings["lmmcp"], dict) else settings["lmmcp"]
    return (isinstance(status, float | bool) and bool(status)) or str(settings["solve_algo"]) in (
        "10.0",
        "11.0",
    )


def scenario_of(
    file: ModelFile,
    commands: Sequence[Command],
    periods: int | None = None,
    is_bounded: bool = True,
    is_linear: bool = False,
) -> Scenario:
    """For the last of these commands. It takes its own parameters, and the rest from its setup."""
    command, system = commands[-1], system_of(file, is_bounded, is_linear)
    setup = next((each for each in reversed(commands) if each.name in SETUPS), None)
    if setup is None:
        raise command.place.error(f"{command.name} needs a perfect_foresight_setup before it")
    file.require_values(command.calibration.raw)
    scenario = _set_up(file, system, setup, periods or _periods(setup))
    now, parameters = command.calibration, file.parameters_in(command.calibration)
    if not parameters.keys() >= set(file.equations.parameters):
        raise command.place.error(f"{command.name} cannot be combined with a Markov chain")
    steady = scenario.steady if command is setup else _point(system, command, now.endval or now.initval)
    levels = scenario.levels
    if command is not setup and (now.raw.edits or not periods):
        levels = _edited(file, scenario, command)
    return Scenario(system, parameters, steady, levels)


def _periods(command: Command) -> int:
    periods = command.settings.get("periods")
    if not isinstance(periods, float) or not 1 <= periods <= MOST_PERIODS or periods % 1:
        raise command.place.error(f"{command.name} needs a whole number of periods, as in (periods=200)")
    return int(periods)


def _point(system: System, command: Command, levels: dict[str, float]) -> Floats:
    """A planner's multipliers are zero unless `steady` has set them."""
    return system.point(dict.fromkeys(system.names, 0.0) | levels, command.calibration.parameters)


def _set_up(file: ModelFile, system: System, setup: Command, periods: int) -> Scenario:
    given = setup.calibration
    terminal = _point(system, setup, given.endval or given.initval)
    if setup.options.get("endval_steady"):
        shocks = {name: float(terminal[system.row[name]]) for name in system.shocks}
        terminal = _point(system, setup, shocks | file.steady_state_at(given.raw, shocks))
    scenario = Scenario.between(system, given.parameters, terminal, terminal, periods)
    if series := given.series:
        lags, leads = (reach(file.equations)[f"orig_maximum_{word}"] for word in ("lag", "lead"))
        for name, values in series.items():
            if len(values) < lags + periods + leads:
                raise setup.place.error(
                    f"initval_file has {counted(len(values), 'observation')} of {name}, but {periods} "
                    f"periods with their lags and leads need {lags + periods + leads}"
                )
            scenario.set(name, 1 - lags, values[: lags + periods + leads])
            scenario.levels[system.row[name], system.lags + periods + leads :] = values[
                lags + periods + leads - 1
            ]
    if given.histval or not series:
        set_history(scenario, setup)
    for kind in ("levels", "multiples", "multiples of initval"):
        for (name, period), value in given.path(kind).items():
            if period > periods:
                raise setup.place.error(f"{name} is shocked in period {period}, but `periods` is {periods}")
            level = scenario.levels[system.row[name], system.lags + period - 1]
            unit = 1 if kind == "levels" else level if kind == "multiples" else given.initval[name]
            scenario.set(name, period, value * unit)
    return scenario


def set_history(scenario: Scenario, command: Command) -> None:
    """From histval, where what is left out is zero, or else from initval."""
    system, given = scenario.system, command.calibration
    scenario.levels[:, : system.lags] = _point(system, command, {} if given.histval else given.initval)[
        :, None
    ]
    for (name, period), value in given.histval.items():
        if period > 0:
            raise command.place.error(f"histval sets {name}({period}), but history ends with period 0")
        scenario.set(name, period, value)


def _edited(file: ModelFile, scenario: Scenario, command: Command) -> Floats:
    """The path with what MATLAB lines have put in oo_.endo_simul and oo_.exo_simul since the setup."""
    system, edits, periods = scenario.system, command.calibration.raw.edits, _periods(command)
    if not edits and periods == scenario.periods:
        return scenario.levels
    longest = reach(file.equations)
    lags, leads = longest["maximum_lag"], longest["maximum_lead"]
    levels = np.pad(scenario.levels, ((0, 0), (0, max(periods - scenario.periods, 0))), "edge")
    levels = levels[:, : system.lags + periods + system.leads]
    for field, names in (("endo_simul", system.variables), ("exo_simul", random_shocks(system, command))):
        rows, width = [system.row[name] for name in names], lags + periods + leads
        try:
            values = reals(known(edits[field])) if field in edits else None
        except FAILURES as error:
            raise fault_of(error, command.name, command.place).error(f"oo_.{field} has no value") from None
        if values is None:
            shape = len(rows), lags + scenario.periods + leads
        else:
            values = values.T if field == "exo_simul" else values
            shape = values.shape
        if rows and shape != (len(rows), width):
            raise command.place.error(
                f"oo_.{field} has {shape[0]} series of {shape[1]} periods, but {periods} periods with their "
                f"lags and leads need {len(rows)} of {width}"
            )
        if values is None or not rows:
            continue
        is_hidden = max(longest["orig_maximum_lag"], longest["orig_maximum_lead"]) > 1
        if field == "endo_simul" and (is_hidden or system.size > len(names)):
            raise command.place.error(
                "oo_.endo_simul cannot be edited in a model with longer leads or lags, or with EXPECTATION, "
                "since it lacks Dynare's auxiliary variables here; use histval"
            )
        levels[rows, system.lags - lags : system.lags + periods + leads] = values
    return levels


def random_shocks(system: System, command: Command) -> list[str]:
    """The columns of oo_.exo_simul, which has none for varexo_det."""
    return [name for name in system.shocks if name not in command.calibration.declarations.deterministic]
