"""From a file's statements and a caller's arguments to a posterior, with the checks that need no search."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcdsge import methods
from hpcdsge.errors import (
    HpcdsgeError,
    InputError,
    OptionError,
    collecting_warnings,
    counted,
    listed,
    unknown,
    warn,
)
from hpcdsge.estimation.likelihood import statement
from hpcdsge.estimation.likelihood.causes import SINGULAR_FORECAST, UNIT_ROOT
from hpcdsge.estimation.likelihood.density import Posterior, Problem
from hpcdsge.estimation.likelihood.kalman import DIFFUSE
from hpcdsge.estimation.likelihood.observations import Observations, read_observations
from hpcdsge.estimation.likelihood.options import Likelihood, Options, parsed
from hpcdsge.estimation.likelihood.parameters import (
    EstimatedParameters,
    given_lines,
    in_dynare_order,
    sized_by,
)
from hpcdsge.estimation.likelihood.particles import require_errors
from hpcdsge.model.language.calibration import Estimated
from hpcdsge.model.language.commands import Command, InForce
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.language.source import Place
from hpcdsge.model.model_file import model_file
from hpcdsge.model.reading import new_run
from hpcdsge.model.recipe import Recipe
from hpcdsge.numerics import Floats
from hpcdsge.parallel.local import LocalBackend


@dataclass(frozen=True)
class Context:
    """A place in a file at which a likelihood is wanted."""

    recipe: Recipe
    calibration: InForce  # for varobs, estimated_params and the like
    command: Command | None = None  # for the options, the data and the mode file

    @classmethod
    def last_in(cls, recipe: Recipe) -> "Context":
        """The recipe's own command if it is an estimation, else the file's last one, else the file's end."""
        run, failure = new_run(recipe.source, recipe.overrides), None
        try:
            with collecting_warnings():
                run.go("end")
        except HpcdsgeError as error:
            failure = error
        commands = [command for command in run.commands if command.name == "estimation"]
        if own := [command for command in commands if command.number == recipe.command]:
            return cls(recipe, own[0].calibration, own[0])
        if failure and len(commands) < len(re.findall(r"(?im)^[ \t]*estimation\s*\(", recipe.source.text)):
            raise failure
        if commands:
            return cls(replace(recipe, command=commands[-1].number), commands[-1].calibration, commands[-1])
        return cls(recipe, InForce(run, run.declarations, reading_of(recipe.source).place))

    @contextmanager
    def placing(self, block: str = "") -> Iterator[None]:
        """Give errors the line of a block, or else that of the command."""
        written = self.calibration.written.get(block)
        place: Place | None = written.place if written else self.command.place if self.command else None
        try:
            yield
        except InputError as error:
            raise (
                place.error(error.cause)
                if place and not error.file and not isinstance(error, OptionError)
                else error
            ) from None


def prepare(
    context: Context,
    given: Mapping[str, Any],
    *,
    kind: type[Likelihood] = Options,
    data: Any = None,
    parameters: Any = None,
    held: Mapping[str, float] | None = None,
    method: str | None = None,
    mode: Mapping[str, float] | None = None,
) -> Posterior:
    """The posterior that a file states, as far as the arguments do not say otherwise.

    Parameters
    ----------
    context : Context
    given : mapping
        Options of this `kind`, which take precedence over the file's.
    data, parameters, method
        As for `estimate`.
    held : mapping, optional
        Values of some parameters, for the smoother. With them, nothing is estimated.
    mode : mapping, optional
        Values that stand for the mode file's.
    """
    recipe, calibration, command = context.recipe, context.calibration, context.command
    structure = model_file(recipe.source, recipe.transforms).structure
    with context.placing():
        stated = statement.likelihood_options(command) if command else {}
        if "solver" in given or "order" in given:
            stated = {
                name: x
                for name, x in stated.items()
                if name not in ("order", "particles", "first_state", "pruning")
            }
        options = parsed(stated | dict(given), kind)
        if data is None and (data := command.files.get("datafile") if command else None) is None:
            raise InputError(
                "there are no data: give them as `data`, or as the datafile of an estimation command"
            )
    varobs = calibration.written["varobs"].names if "varobs" in calibration.written else None
    if varobs is None and command and not options.observables:
        raise command.place.error(f"{command.name} needs a varobs statement before it")
    observations = read_observations(data, options.observables or varobs, structure.variables, options)

    hessian, names = None, observations.names
    with context.placing("estimated_params" * (parameters is None)):
        if held is not None:
            lines = {name: Estimated(value) for name, value in held.items()}
        elif not (
            lines := dict(calibration.estimated) if parameters is None else given_lines(parameters, structure)
        ):
            raise InputError(
                "nothing is to be estimated: give `parameters`, or an estimated_params block in the file"
            )
        lines = in_dynare_order(lines, structure, names)
        init = calibration.written.get("estimated_params_init")
        uses_calibration = bool(init and "use_calibration" in init.options) and parameters is None
        calibrated = {
            name: statement.calibrated_value(calibration, name)
            for name, line in lines.items()
            if uses_calibration or not line.prior
        }
        estimated = EstimatedParameters.of(lines, calibrated, options.prior_trunc)
        if mode is None and parameters is None and command and "mode_file" in command.files:
            mode, hessian = statement.mode_in(command.files["mode_file"], estimated.names)
        estimated = estimated.starting_at(mode or {})
        if method == "bayes" and not estimated.priors:
            raise InputError("a Bayesian estimation needs a prior for each parameter")
    trends = {name: slope for name, slope in statement.trends_in(calibration).items() if name in names}
    if trends and not options.is_linear:
        raise calibration.written["observation_trends"].place.error(
            "the particle filter takes no observation_trends"
        )
    problem = Problem(
        recipe,
        replace(estimated, priors=()) if method == "ml" else estimated,
        observations,
        options,
        with_errors(statement.errors_in(calibration, names), names, options),
        statement.correlations_in(
            calibration, (*structure.shocks, *(name for name in names if name not in options.errors))
        ),
        trends,
        options.lik_init != DIFFUSE,  # as in Dynare: a random walk may drift
        hessian,
    )
    with context.placing():
        return Posterior(problem)


def with_errors(covariance: Floats, names: tuple[str, ...], options: Likelihood) -> Floats:
    """The measurement errors' covariance, in which those of the option `errors` replace the file's."""
    for name, std in options.errors.items():
        if name not in names:
            raise OptionError(f"`errors` names an {unknown('observable', name, names)}", key=("errors", name))
        row = names.index(name)
        covariance[row] = covariance[:, row] = 0
        covariance[row, row] = std**2
    return covariance


def require_enough_shocks(observations: Observations, covariance: Floats) -> None:
    """Call it where the filter has met a singularity, to name its commonest cause."""
    observed, sources = (
        np.isfinite(observations.values).sum(axis=1).max(),
        np.count_nonzero(covariance.diagonal()),
    )
    if observed > sources:
        raise InputError(
            f"stochastic singularity: there are {counted(int(observed), 'observable')}, but only {sources} "
            "of the shocks and measurement errors have any variance; observe fewer series, or add "
            "measurement errors"
        )


def checked(posterior: Posterior, is_estimated: bool = True) -> Posterior:
    """The posterior, with a diffuse filter if it needs one. It raises what is wrong at any parameters."""
    parameters, options, model = posterior.problem.parameters, posterior.problem.options, posterior.model
    observations, shocks = posterior.problem.observations, len(model.shocks.names)
    sizes = [covariance_of(each[0], each[-1]) for each in map(sized_by, parameters.names) if each]
    if is_estimated and (stale := posterior.recalibration.left_behind(sizes)):
        warn(
            f"the file computes {listed(stale)} from an estimated parameter, once. As in Dynare, the "
            "estimation does not compute it again; for that, make it a # variable of the model, or set it "
            "in steady_state_model"
        )
    solver = dict(options.solver)
    methods.checked_options(model, solver.pop("method"), solver, LocalBackend(1))
    # What holds at the start and also a little further inside the bounds is no accident of the start.
    inside = parameters.from_unit_cube(np.full((1, len(parameters.names)), 0.5 + 0.1 / math.pi))[0]
    points = np.array([parameters.start, parameters.start + 0.01 * (inside - parameters.start)])
    covariance = posterior.covariances(points)[1]
    if not options.is_linear:
        require_errors(observations.names, covariance[shocks:, shocks:])
        return posterior
    if not model.shocks.is_gaussian:
        warn(
            "the Kalman filter takes every shock as Gaussian; give `particles` to use their own distributions"
        )
    causes = posterior.likelihoods(points)[1]
    if causes[0] == UNIT_ROOT and causes[1] and options.lik_init == 1:
        warn("the model has a unit root, so the filter starts from a diffuse state, as with diffuse_filter")
        posterior = posterior.changed(lik_init=DIFFUSE)
        causes = posterior.likelihoods(points)[1]
    if (causes == SINGULAR_FORECAST).all():
        require_enough_shocks(observations, covariance)
    return posterior
