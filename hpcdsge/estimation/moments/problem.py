"""An estimation, checked and ready to run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

from hpcdsge import methods, resources
from hpcdsge.errors import ComputationError, InputError, OptionError
from hpcdsge.estimation.data.sources import read_table
from hpcdsge.estimation.isolation import isolated
from hpcdsge.estimation.moments import from_series, from_tables
from hpcdsge.estimation.moments.options import SERIES_ONLY, Options, split_options
from hpcdsge.estimation.moments.prediction import Predictor
from hpcdsge.estimation.moments.statistics import Moment
from hpcdsge.estimation.moments.targets import Targets
from hpcdsge.estimation.observables import column_names
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.model.model import Model
from hpcdsge.parallel.local import LocalBackend

_MIN_PERIODS = 2000
_MAX_CLOSED_FORM_ORDER = 3


@dataclass(frozen=True, eq=False)
class Problem:
    parameters: Parameters
    targets: Targets
    predictor: Predictor

    @property
    def options(self) -> Options:
        return self.predictor.options

    def with_sampling(self, sampling: str) -> "Problem":
        options = self.options.model_copy(update={"sampling": sampling})
        return replace(self, predictor=replace(self.predictor, options=options))

    @property
    def simulation_factor(self) -> float:
        """1 + observations / simulated periods, by which SMM's noise multiplies the gaps' covariance."""
        if self.predictor.method != "smm":
            return 1.0
        return 1 + self.targets.observations / (self.options.replications * cast(int, self.options.periods))


def prepare(model: Any, data: Any, method: str, parameters: Any, given: Mapping[str, Any]) -> Problem:
    """Check the arguments of `estimate` and read the data, without solving the model.

    Parameters
    ----------
    model, data, method, parameters
        As for `estimate`.
    given : mapping
        Its options.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        For whatever is wrong with the arguments or the data.
    """
    if not isinstance(model, Model):
        raise InputError(f"estimate needs a model from load_model, not a {type(model).__name__}")
    options, solver, solver_options = split_options(model, method, given)
    free = Parameters.parse(model, parameters)
    first = isolated(lambda: _at_start(model, free))
    checked = methods.checked_options(first, solver, solver_options, LocalBackend(1))
    solver_options = checked.model_dump(exclude_unset=True)
    targets = _targets(model, data, method, options)
    _refuse_measurement_errors(model, targets)
    if method == "gmm":
        _require_closed_forms(first, targets, solver_options)
    elif method == "smm":
        options = _with_periods(model, targets, options)
    options = options.model_copy(update={"covariance": None})
    predictor = Predictor(model, method, targets.statistics, solver, solver_options, options)
    return Problem(free, targets, predictor)


def _at_start(model: Model, parameters: Parameters) -> Model:
    """The model at the start, which checks the names. If it has no steady state, the search will move on."""
    with suppress(ComputationError):
        return model.with_parameters(parameters.at(parameters.start))
    return model


def _targets(model: Model, data: Any, method: str, options: Options) -> Targets:
    wanted = [*from_tables.COLUMNS, *column_names(model, options.observables)]
    table = read_table(from_tables.as_frame(data), wanted, options.sheet)
    if method != "irf" and not from_tables.is_table_of_moments(table):
        return from_series.targets_from_series(model, method, options, table)
    for name in SERIES_ONLY:
        if name in options.model_fields_set and not (options.moments and name in ("lags", "centred")):
            cause = f"the option '{name}' goes with a data set, not a table of targets"
            raise OptionError(cause, key=(name,))
    return from_tables.targets_from_table(model, method, options, table)


def _refuse_measurement_errors(model: Model, targets: Targets) -> None:
    """Solutions leave measurement errors out, so ignoring one would bias the other parameters."""
    for moment in targets.statistics:
        if isinstance(moment, Moment) and len(moment.factors) > 1:
            for name in sorted(model.file.measurement_errors.intersection(moment.variables)):
                raise InputError(
                    f"the shocks block gives '{name}' a measurement error, which {moment} would leave out; "
                    f"make it a shock of the model, as in {name}_obs = {name} + e_{name}, and observe that"
                )


def _require_closed_forms(model: Model, targets: Targets, solver_options: Mapping[str, Any]) -> None:
    order = solver_options["order"]
    for moment in targets.statistics:
        if isinstance(moment, Moment) and len(moment.factors) > 2:
            raise OptionError(f'{moment} has no closed form; use the method "smm"', key=("moments",))
    if order > _MAX_CLOSED_FORM_ORDER:
        raise OptionError(f'closed forms stop at order {_MAX_CLOSED_FORM_ORDER}; use "smm"', key=("order",))
    if solver_options.get("logs") and (order > 1 or not model.shocks.is_gaussian):
        raise OptionError(
            'with `logs`, closed forms need order 1 and Gaussian shocks; use "smm"', key=("logs",)
        )
    model.shocks.standard_moments(2 * order)


def _with_periods(model: Model, targets: Targets, options: Options) -> Options:
    """The options with SMM's number of periods filled in, and checked against the lags and the memory."""
    periods = options.periods or max(targets.observations, _MIN_PERIODS)
    if periods <= (lag := max(s.lag for s in targets.statistics if isinstance(s, Moment))) + 1:
        raise OptionError(f"'periods' must be more than {lag + 1}", key=("periods",))
    width = 3 * (len(model.shocks.names) + len(model.states) + len(model.variables))
    needed = 8 * width * options.replications * (options.burn_in + periods)
    remedy = "simulate fewer periods or replications"
    resources.require_memory(needed, resources.memory(), "one simulation", remedy, "periods")
    return options.model_copy(update={"periods": periods})
