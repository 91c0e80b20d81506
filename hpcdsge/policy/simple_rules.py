"""The best simple rule: the parameters that give the highest welfare, or the lowest loss."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal

import xarray as xr
from pydantic import Field

from hpcdsge import methods
from hpcdsge.errors import ComputationError, InputError, OptionError, listed, warn
from hpcdsge.estimation.moments.evaluations import Evaluations
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend, given_or_local
from hpcdsge.policy.criteria import Criterion, Variances, Welfare, weight_matrix
from hpcdsge.policy.search import Minimum, have_run_off, minimise
from hpcdsge.simulation.preferences import Preferences
from hpcdsge.simulation.summary import ERROR


class Options(Preferences):
    weights: dict[str, float] | None = None
    criterion: Literal["conditional", "unconditional"] = "conditional"
    solver: str = "perturbation"
    draws: int | None = Field(None, ge=0, le=1_000_000)
    starts: int = Field(1, ge=1, le=1000)
    precision: float | None = Field(None, gt=0, le=0.1)
    max_evaluations: int | None = Field(None, ge=1)
    seed: int = Field(0, ge=0)


def optimal_rule(
    model: Model, parameters: Mapping[str, Any], *, backend: Backend | None = None, **options: Any
) -> xr.Dataset:
    """Search a rule's parameters for the highest welfare, or for the lowest weighted sum of variances.

    Parameters
    ----------
    model : Model
        With the rule among its equations.
    parameters : dict
        Maps each name to (start, lower bound, upper bound). A bound may be None or infinite.
    backend : Backend, optional
        Where the candidates are solved. By default, in this process.
    **options
        `reward` and `discount`, or `value`, say what welfare is, and `criterion` whether it is
        ``"conditional"``, as by default, or ``"unconditional"``. In their place `weights` gives a loss as
        for Dynare's ``osr``: ``{"y": 1, "y, c": 0.5}`` is Var(y) + 0.5 Cov(y, c). `draws`, `starts` and
        `precision` govern the search. docs/welfare.md lists them all. `solver` names the method that solves
        each candidate, by default perturbation of order 2, or 1 with `weights`. Any other option, such as
        `order`, goes to that method.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``start``, ``lower`` and ``upper`` (parameter); ``welfare`` and ``welfare_at_start``, or
        ``loss`` and ``loss_at_start``; and all that was tried, in ``candidates`` (candidate, parameter) and
        ``candidate_welfare`` or ``candidate_loss``, which is NaN where there is no solution. The attributes
        ``evaluations``, ``unsolved`` and ``failures`` count the candidates.

    Raises
    ------
    InputError
        If an option or a parameter does not fit the model.
    ComputationError
        If neither the start nor any of the draws has a solution.

    Warns
    -----
    HpcdsgeWarning
        If the search has not converged, if a parameter grows without limit, or if the best rule lies next to
        one that has no solution.

    References
    ----------
    Schmitt-Grohé and Uribe (2007), Journal of Monetary Economics 54.

    Examples
    --------
    >>> import warnings
    >>> import hpcdsge as hd
    >>> with warnings.catch_warnings(action="ignore"):  # that perturbation ignores the lower bound
    ...     rule = hd.optimal_rule(hd.load_model("nk_zlb"), {"phi_pi": (2, 0, 3)}, weights={"infl": 1})
    >>> rule["estimate"].values
    array([3.])
    """
    return RuleSearch.of(model, parameters, options).run(given_or_local(backend))


@dataclass(frozen=True, eq=False)
class RuleSearch:
    criterion: Criterion
    parameters: Parameters
    options: Options

    @classmethod
    def of(cls, model: Model, parameters: Any, given: Mapping[str, Any]) -> "RuleSearch":
        """Check all that can be checked without solving."""
        if not isinstance(model, Model):
            raise InputError(f"optimal_rule needs a model from load_model, not a {type(model).__name__}")
        solver = methods.module_of(name := given.get("solver", "perturbation")).Options.model_fields
        passed = {key: given[key] for key in given if key in solver and key not in Options.model_fields}
        defaults = {} if "weights" in given else model.defaults.get("analyses", {}).get("welfare", {})
        own = {key: value for key, value in defaults.items() if key in Options.model_fields}
        options = Options.parse(own | {key: given[key] for key in given if key not in passed}, "optimal_rule")
        if name == "perturbation":
            passed.setdefault("order", 2 if options.weights is None else 1)
        methods.checked_options(model, name, passed, LocalBackend(1))
        searched = Parameters.parse(model, parameters)
        model.file.fixed(searched.at(searched.start))  # which refuses a name that is no parameter's
        common = model, name, passed, options.seed
        if options.weights is None:
            if model.file.planner and options.reward is options.value is None:
                cause = (
                    "a planner_objective may be a gain or a loss, so give the 'reward' that is to be highest"
                )
                raise OptionError(cause, key=("reward",))
            options.sum_in(model)
            options.start_in(model)
            return cls(Welfare(*common, options, options.criterion), searched, options)
        if both := [key for key in ("reward", "discount", "value", "criterion") if key in given]:
            raise OptionError(f"give either 'weights' or '{both[0]}'", key=(both[0],))
        return cls(Variances(*common, *weight_matrix(model, options.weights)), searched, options)

    def run(self, backend: Backend) -> xr.Dataset:
        from threadpoolctl import threadpool_limits

        started, options, parameters = time.perf_counter(), self.options, self.parameters
        count, is_local = len(parameters.names), options.solver == "perturbation"
        evaluations = Evaluations(self.criterion, 2, parameters.names, backend, is_local)
        evaluations.stage = "rules"
        draws = 8 * count if options.draws is None else options.draws
        precision = options.precision or (1e-6 if is_local else 1e-2)
        most = options.max_evaluations or 500 * count
        with threadpool_limits(1):  # the matrices are small, and BLAS's threads only wait for one another
            best = minimise(evaluations, parameters, draws, options.starts, precision, most, options.seed)
        try:  # this time its warnings are shown
            _, error = self.criterion(parameters.at(best.point if best else parameters.start))
        except ComputationError as failure:
            others = f", nor have {draws} others within the bounds" * bool(draws)
            raise ComputationError(
                f"the rule with {parameters.describe(parameters.start)} has no solution{others}: {failure}"
            ) from None
        assert best
        points, results = evaluations.history()
        self._warn_of(best)

        name, sign = ("welfare", -1) if options.weights is None else ("loss", 1)
        arrays: dict[str, Any] = {
            "estimate": ("parameter", best.point),
            **{key: ("parameter", getattr(parameters, key)) for key in ("start", "lower", "upper")},
            name: sign * best.loss,
            **({name + ERROR: error} if error else {}),
            f"{name}_at_start": sign * evaluations.at(parameters.start)[0],
            "candidates": (("candidate", "parameter"), points.copy()),
            f"candidate_{name}": ("candidate", sign * results[:, 0]),
        }
        failures = evaluations.failures()
        attributes = {
            "solver": options.solver,
            "criterion": options.criterion if options.weights is None else "variances",
            "evaluations": len(evaluations),
            "unsolved": failures.total(),
            "failures": ", ".join(f"{number} with {cause}" for cause, number in failures.items()),
            "converged": int(best.ending in ("converged", "on an edge")),
            "seconds": time.perf_counter() - started,
        }
        return xr.Dataset(arrays, {"parameter": list(parameters.names)}, attributes)

    def _warn_of(self, best: Minimum) -> None:
        if best.ending == "ran off":
            names = listed(compress(self.parameters.names, have_run_off(self.parameters, best.point)))
            warn(f"the rule goes on improving as {names} runs off, so there may be no best one; give bounds")
        elif best.ending == "out of evaluations":
            warn("the search for the best rule reached its limit of evaluations, unconverged; give bounds")
        elif best.ending == "on an edge":
            warn(
                f"the best rule, {self.parameters.describe(best.point)}, is next to one with no solution, "
                "as on the edge of determinacy; a small error in the model could put it beyond"
            )
