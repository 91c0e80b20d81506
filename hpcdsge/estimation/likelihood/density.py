"""The posterior kernel."""

import threading
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcdsge.errors import ComputationError, HpcdsgeError, InputError, counted, unknown
from hpcdsge.estimation.isolation import isolated
from hpcdsge.estimation.likelihood import causes as why
from hpcdsge.estimation.likelihood.linear_form import Linear, LinearForm
from hpcdsge.estimation.likelihood.nonlinear import Neighbour, NonlinearForm
from hpcdsge.estimation.likelihood.observations import Observations
from hpcdsge.estimation.likelihood.options import Options
from hpcdsge.estimation.likelihood.parameters import EstimatedParameters, sized_by
from hpcdsge.estimation.likelihood.steady_states import SteadyStates
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.recipe import Recipe
from hpcdsge.numerics import Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """All that defines a posterior. It pickles, and a worker makes the `Posterior` from it once."""

    recipe: Recipe
    parameters: EstimatedParameters
    observations: Observations
    options: Options
    errors: Floats  # the calibrated covariance of the measurement errors
    correlations: Mapping[
        tuple[str, str], float
    ]  # those that the file states as such, and not as covariances
    trends: Mapping[str, str] = field(default_factory=dict)  # by observable, the slope's expression
    is_checked: bool = True  # whether a closed form must solve the static equations
    hessian: Floats | None = None  # the mode file's
    neighbour: Neighbour | None = None  # from which a global method starts


class Posterior:
    """The log posterior kernel of a model's estimated parameters. Get one from `posterior`.

    Calling it gives log p(data | θ) + log p(θ), or the log likelihood if there are no priors. θ is an array
    in the order of `parameters`, or a mapping of some of them, and the others then take their `start`.
    The value is -inf outside the bounds, and wherever the model has no unique stable solution. It pickles.

    Attributes
    ----------
    parameters : tuple of str
        The names, in Dynare's order: the sizes of shocks (``e.std``) and of measurement errors (``y.std``),
        their correlations (``corr(e,u)``), and then the model's parameters.
    start : ndarray, shape (parameters,)
        The values at which Dynare would start: the mode file's, the given ones, or the priors' means.
    lower, upper : ndarray, shape (parameters,)
        The bounds.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._token = problem, uuid.uuid4().hex
        estimated, observed = problem.parameters, problem.observations.names
        self.parameters, self.lower, self.upper = estimated.names, estimated.lower, estimated.upper
        owners = [sized_by(name) for name in estimated.names]
        self._deep = np.flatnonzero([not each for each in owners])
        start = {estimated.names[j]: float(estimated.start[j]) for j in self._deep}
        self._steady_states = SteadyStates(problem.recipe, start, problem.is_checked)
        self.recalibration = self._steady_states.file
        model = self.model = self.recalibration.model
        trends = {
            name: model.expression(text, f"the trend of {name}") for name, text in problem.trends.items()
        }
        self._linear = LinearForm(model, problem.observations, problem.options, trends)

        row = {name: i for i, name in enumerate((*model.shocks.names, *observed))}
        self._shocks = shocks = len(model.shocks.names)
        calibrated = np.zeros((len(row), len(row)))
        calibrated[:shocks, :shocks], calibrated[shocks:, shocks:] = model.shocks.covariance, problem.errors
        self._std, self._correlations = np.sqrt(calibrated.diagonal()), np.eye(len(row))
        self._held = calibrated - np.diag(calibrated.diagonal())  # covariances, which keep their values
        for pair, value in {
            **problem.correlations,
            **{each: 0.0 for each in owners if len(each) == 2},
        }.items():
            cells = [row[name] for name in pair], [row[name] for name in reversed(pair)]
            self._correlations[cells], self._held[cells] = value, 0
        sizes = [(j, row[each[0]]) for j, each in enumerate(owners) if len(each) == 1]
        self._sizes = np.array(sizes, int).reshape(-1, 2).T
        self._pairs = [(j, row[each[0]], row[each[1]]) for j, each in enumerate(owners) if len(each) == 2]
        self._is_correlated = bool(self._pairs or problem.correlations or self._held.any())

    @property
    def start(self) -> Floats:
        return self.problem.parameters.start.copy()

    def __repr__(self) -> str:
        periods, count = self.problem.observations.values.shape
        data = f"{counted(count, 'observable')} over {counted(periods, 'period')}"
        return f"<Posterior of {self.model.name}: {counted(len(self.parameters), 'parameter')}, {data}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._token, self.problem)

    def __call__(self, values: ArrayLike | Mapping[str, float]) -> float:
        return float(sum(self.parts(self.point(values)[None])[:2])[0])  # type: ignore[index]

    def log_prior(self, values: ArrayLike | Mapping[str, float]) -> float:
        """The log prior density. Bounds do not rescale it. It is 0 within them if there are no priors.

        Parameters
        ----------
        values : array_like or mapping
        """
        return float(self.problem.parameters.log_prior(self.point(values)[None])[0])

    def log_likelihood(self, values: ArrayLike | Mapping[str, float]) -> float:
        """The log likelihood of the data, whatever the bounds.

        Parameters
        ----------
        values : array_like or mapping
        """
        return float(self.likelihoods(self.point(values)[None])[0][0])

    def model_at(self, values: ArrayLike | Mapping[str, float]) -> Model:
        """The model at these values, for `solve`. It raises ComputationError if it has no steady state.

        Parameters
        ----------
        values : array_like or mapping
        """
        point = self.point(values)
        return self._steady_states.model(
            point[self._deep], self.covariances(point[None])[0, : self._shocks, : self._shocks]
        )

    def cause(self, values: ArrayLike | Mapping[str, float]) -> str:
        """Why the density is zero at these values, or "" if it is not.

        Parameters
        ----------
        values : array_like or mapping
        """
        point = self.point(values)
        if not (cause := self.parts(point[None])[2][0]):
            return ""
        try:
            if cause == why.NOT_SOLVED:
                self.nonlinear.solve(point)
            elif why.NO_STEADY_STATE <= cause <= why.SINGULAR_MODEL:
                isolated(lambda: first_order(self.model_at(point)))
        except HpcdsgeError as error:
            return str(error)
        if cause == why.NOT_FINITE and self.problem.options.loglinear:
            levels = self.model_at(point).steady_state.items()
            for name, level in ((name, level) for name, level in levels if level <= 0):
                return f"loglinear takes the logarithm of {name}, whose steady state is {level:g}"
        return why.explained(cause)

    def point(self, values: Any) -> Floats:
        if hasattr(values, "items"):
            for name in (name for name in dict(values) if name not in self.parameters):
                raise InputError(unknown("estimated parameter", str(name), self.parameters))
            values = [
                values.get(name, start) for name, start in zip(self.parameters, self.start, strict=True)
            ]
        try:
            if not np.iscomplexobj(values) and (point := np.asarray(values, float)).shape == self.lower.shape:
                return point
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"a point must have {counted(len(self.parameters), 'number')}, one for each of `parameters`"
        )

    def parts(self, points: Floats) -> tuple[Floats, Floats, Ints]:
        """The log priors, the log likelihoods and the causes, for (draws, parameters)."""
        priors = self.problem.parameters.log_prior(points)
        if (is_inside := priors > -np.inf).all():
            return priors, *self.likelihoods(points)
        values, causes = np.full(len(points), -np.inf), np.full(len(points), why.OUT_OF_BOUNDS)
        if is_inside.any():
            values[is_inside], causes[is_inside] = self.likelihoods(points[is_inside])
        return priors, values, causes

    def likelihoods(self, points: Floats) -> tuple[Floats, Ints]:
        """The log likelihoods and the causes. Neither depends, by one bit, on the call's other points."""
        values, covariances = self._steady_states(points[:, self._deep]), self.covariances(points)
        causes = np.where(self._steady_states.exist(values), why.NONE, why.NO_STEADY_STATE)
        if self._is_correlated:
            std = np.sqrt(covariances.diagonal(0, 1, 2)) + 1e-150
            scaled = np.nan_to_num(covariances / std[:, None] / std[:, :, None], nan=-1, posinf=-1, neginf=-1)
            causes[np.linalg.eigvalsh(scaled)[:, 0] < -1e-10] = why.INDEFINITE
        if self.problem.options.is_linear:
            return self._linear.log_likelihoods(values, covariances, causes), causes
        found = np.full(len(points), -np.inf)
        for j in np.flatnonzero(causes == why.NONE):
            errors = covariances[j, self._shocks :, self._shocks :]
            found[j], causes[j] = self.nonlinear.log_likelihood(points[j], errors)
        return found, causes

    def covariances(self, points: Floats) -> Floats:
        """Of the shocks and then the measurement errors, for each point."""
        std = np.repeat(self._std[None], len(points), axis=0)
        std[:, self._sizes[1]] = points[:, self._sizes[0]]
        found = std[:, None] * std[:, :, None] * self._correlations + self._held
        for j, first, second in self._pairs:
            found[:, first, second] = found[:, second, first] = points[:, j] * std[:, first] * std[:, second]
        return found

    def linear(self, point: Floats, lik_init: int | None = None) -> Linear:
        """The first-order state space at a point. It raises ComputationError if there is none."""
        values = self._steady_states(point[None, self._deep])[:, 0]
        found = self._linear.solve(values, self.covariances(point[None])[0], lik_init)
        if isinstance(found, Linear):
            return found
        raise ComputationError(self.cause(point) or why.CAUSES[found])

    @cached_property
    def nonlinear(self) -> NonlinearForm:
        return NonlinearForm(
            self.problem.observations, self.problem.options, self.model_at, self.problem.neighbour
        )

    def changed(self, **options: Any) -> "Posterior":
        return Posterior(replace(self.problem, options=self.problem.options.model_copy(update=options)))


_latest: dict[str, Posterior] = {}
_lock = threading.Lock()


def _restored(token: str, problem: Problem) -> Posterior:
    """A worker gets the posterior with each of its tasks, and compiles it for the first."""
    with _lock:
        posterior = _latest.pop(token) if token in _latest else isolated(lambda: Posterior(problem))
        _latest[token] = posterior
        if len(_latest) > 4:
            del _latest[next(iter(_latest))]
    return posterior
