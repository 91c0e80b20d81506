"""Welfare, and the difference between two economies' as a share of consumption."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import exprel

from hpcdsge.analysis import checked_options
from hpcdsge.errors import ComputationError, OptionError, collecting_warnings, listed, warn
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import given_or_local
from hpcdsge.simulation.lookup import expression_of
from hpcdsge.simulation.preferences import Preferences, warn_if_local
from hpcdsge.simulation.straying import warn_if_outside
from hpcdsge.simulation.summary import ERROR
from hpcdsge.simulation.welfare import KINDS, Welfare, welfare_of
from hpcdsge.solution import Solution, Sums
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves, moves, substitute

_STEP = 1e-3  # in log consumption: of a finite difference, and of the last step of the search


class Options(Preferences):
    # These serve comparisons.
    consumption: str | list[str] | None = None
    homogeneity: str | float | None = None


def check(model: Model, options: Options) -> None:
    options.sum_in(model)
    options.start_in(model)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute welfare W = E[reward + discount × W(+1)].

    Returns
    -------
    xarray.Dataset
        ``conditional`` is W at `start`, by default the steady state, with no shock in the first period.
        ``unconditional`` is its ergodic mean, and ``steady_state`` its level without risk. Simulated
        figures have their standard errors, in ``conditional_sampling_error`` and the like.
    """
    model = solution.model
    own = options.sum_in(model)
    found = _welfare(solution, (own,), model, options, seed, backend)
    (steady,) = evaluate([own[0] / (1 - own[1])], model.steady_value)
    return _dataset(found.values[:, 0], found.noise[..., 0], found.attributes).assign(steady_state=steady)


def compare_welfare(
    base: Solution, other: Solution, *, seed: int = 0, backend: Backend | None = None, **options: Any
) -> xr.Dataset:
    """Compute the share by which `base`'s consumption must rise for its welfare to match `other`'s.

    Welfare is W = E[u + β W(+1)]. The share λ multiplies consumption by 1 + λ in every period and state,
    the past ones that form a habit included, and leaves all else as it is. It is positive if `other` is
    the better economy.

    Parameters
    ----------
    base, other : Solution
        By any methods, and of the same model or of two that name the reward's variables alike.
    seed : int, default 0
        Seeds the shocks of a simulation. Both economies see the same ones.
    backend : Backend, optional
        From `open_backend`. By default, large simulations use this process's cores.
    **options
        `reward` and `discount` are u and β, as expressions that may hold lags, and leads of one period.
        `consumption` is the variable that is scaled, or a list of several; for one that is in logs, write
        ``"exp(c)"``. In place of those three, `value` is welfare as the file defines it, and `homogeneity`
        its degree in consumption. `start` has `base`'s states in the first period, by default its steady
        state, and `other` starts there too. docs/welfare.md lists them all.

    Returns
    -------
    xarray.Dataset
        ``conditional`` is λ for welfare at the start, with no shock in the first period, and
        ``unconditional`` for its ergodic mean. If either solution is simulated, their standard errors are
        in ``conditional_sampling_error`` and ``unconditional_sampling_error``.

    Raises
    ------
    InputError
        If an option does not fit either model.
    ComputationError
        If no change in consumption makes up the difference.

    Warns
    -----
    HpcdsgeWarning
        If the ranking rests on a first-order solution or on one that ignores a constraint, or if λ is
        within its sampling error or the solutions' Euler errors.

    References
    ----------
    Lucas (1987), Models of Business Cycles. Schmitt-Grohé and Uribe (2007), Journal of Monetary Economics 54.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> model = hd.load_model("brock_mirman")
    >>> calm = hd.solve(model, "perturbation", order=2)
    >>> gain = hd.compare_welfare(calm, calm, reward="log(c)", discount="beta", consumption="c")
    >>> float(gain["conditional"])
    0.0
    """
    checked_options(other, "welfare", seed, options)
    return compare(
        base, other, checked_options(base, "welfare", seed, options), seed, given_or_local(backend)
    )


def check_comparison(model: Model, options: Options) -> None:
    _scaling(model, options)


def compare(base: Solution, other: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Find x = log(1 + λ) by fitting a + b exp(cx) to `base`'s welfare, as is exact for power utility."""
    scaled, logs = _scaling(base.model, options), np.zeros(len(KINDS))
    with collecting_warnings() as messages:
        target = _welfare(other, (options.sum_in(other.model),), base.model, options, seed, backend)
        for _ in range(30):
            trials = [[scaled(x + step) for step in (-_STEP, 0, _STEP)] for x in np.nan_to_num(logs).tolist()]
            sums = tuple(dict.fromkeys(each for row in trials for each in row))
            found = _welfare(base, sums, base.model, options, seed, backend)
            cells = np.arange(len(KINDS))[:, None], np.array([[*map(sums.index, row)] for row in trials])
            steps, slopes = _step(found.values[cells], target.values[:, 0])
            logs += steps
            if not (np.abs(steps) > _STEP).any():
                break
        else:
            raise ComputationError("no change in consumption makes the two economies equally good")
    for message in messages:
        warn(message)
    logs[np.abs(logs) < 1e-13] = 0  # the same economy, but for rounding
    own, others = found.noise[:, *cells][..., 1], target.noise[..., 0]
    noise = others - own if len(own) == len(others) else np.concatenate([own, others])
    attributes = max(found.attributes, target.attributes, key=lambda each: each["source"] == "simulation")
    result = _dataset(np.expm1(logs), noise * np.exp(logs) / slopes, attributes)
    _warn_of_preferences(options, base.model, other.model)
    _warn_of_ranking(result, base, other)
    return result


def _welfare(
    solution: Solution, sums: Sums, base: Model, options: Options, seed: int, backend: Backend
) -> Welfare:
    start = options.start_in(solution.model, base)
    warn_if_local(solution, sums[0])
    warn_if_outside(solution, start, "the start of conditional welfare takes")
    found = welfare_of(solution, sums, start, options, seed, backend)
    if np.isnan(found.values[1]).any():
        warn("a unit root moves the reward, so welfare has no unconditional mean")
    return found


def _dataset(values: Floats, noise: Floats, attributes: dict[str, Any]) -> xr.Dataset:
    arrays = dict(zip(KINDS, values, strict=True))
    if len(noise):
        arrays |= {kind + ERROR: np.linalg.norm(own) for kind, own in zip(KINDS, noise.T, strict=True)}
    return xr.Dataset(arrays, attrs=attributes)


def _scaling(model: Model, options: Options) -> Callable[[float], tuple[Expr, Expr]]:
    """The reward and the discount as a function of the logarithm of what multiplies consumption."""
    reward, discount = options.sum_in(model)
    if options.value is not None:
        degree = expression_of(model, str(options.homogeneity or 0), "homogeneity")
        if moves(degree) or not (power := float(evaluate([degree], model.steady_value)[0])):
            cause = "to compare a 'value', give its degree in consumption as 'homogeneity', which cannot be 0"
            raise OptionError(cause, key=("homogeneity",))
        return lambda x: (reward * np.exp(power * x), discount)
    if not options.consumption:
        raise OptionError("a comparison of welfare needs the option 'consumption'", key=("consumption",))
    held, in_logs = [leaf for leaf in leaves(reward, discount) if leaf.op == "variable"], dict[Expr, bool]()
    for text in [options.consumption] if isinstance(options.consumption, str) else options.consumption:
        good = expression_of(model, text, "consumption")
        if (named := good.args[0] if good.op == "exp" else good).op != "variable":
            cause = f"'consumption' must be a variable, or exp of one that is in logs, not '{text}'"
            raise OptionError(cause, key=("consumption",))
        if not (dates := [leaf for leaf in held if leaf.name == named.name]):
            cause = f"the reward does not hold {named.name}; write it out in terms of consumption"
            raise OptionError(cause, key=("consumption",))
        if named is good and not model.steady_value(good) > 0:
            cause = f'{named.name} is not positive in the steady state; if it is in logs, write "exp({text})"'
            raise OptionError(cause, key=("consumption",))
        in_logs |= dict.fromkeys(dates, named is not good)

    def scaled(x: float) -> tuple[Expr, Expr]:
        changes = {leaf: leaf + x if is_log else leaf * np.exp(x) for leaf, is_log in in_logs.items()}
        first, second = substitute([reward, discount], changes)
        return first, second

    return scaled


def _step(welfare: Floats, target: Floats) -> tuple[Floats, Floats]:
    """From (KINDS, 3) of welfare around x: the step in x to the target, at most 0.5, and the slope at x."""
    below, above = np.diff(welfare).T
    if (below * above <= 0).any() or np.isnan(above[0]):
        raise ComputationError("no change in consumption makes the two economies equally good")
    curvature = np.log(above / below) / _STEP
    slopes = above / _STEP / exprel(curvature * _STEP)
    newton = (target - welfare[:, 1]) / slopes
    bend = np.maximum(curvature * newton, -0.99)
    return np.clip(newton / exprel(np.log1p(bend)), -0.5, 0.5), slopes


def _warn_of_preferences(options: Options, base: Model, other: Model) -> None:
    names = (leaf.name for leaf in leaves(*options.sum_in(base)) if leaf.op == "parameter")
    pairs = {name: (base.parameters.get(name), other.parameters.get(name)) for name in names}
    if changed := [
        name
        for name, (a, b) in pairs.items()
        if a is not None and b is not None and not np.isclose(a, b, 1e-9, 0)
    ]:
        warn(
            f"the two economies differ in {listed(changed)}, which their welfare holds. If that changes "
            "preferences, the gain compares two scales of utility and means nothing"
        )


def _warn_of_ranking(result: xr.Dataset, base: Solution, other: Solution) -> None:
    for solution in (base, other):
        if solution.method in ("perturbation", "eigen", "lq") and constraints_of(solution.model):
            warn(f"{solution.method} ignores the model's constraint, and so does this ranking")
            break
    euler = max(10 ** float(each.diagnostics.get("euler_error_mean", -np.inf)) for each in (base, other))
    for kind in KINDS:
        gain, error = float(result[kind]), float(result.get(kind + ERROR, 0))
        if 0 < abs(gain) < 2 * error:
            cause = f"twice its sampling error of {error:.2g}; raise 'replications'"
        elif 0 < abs(gain) < euler:
            cause = f"the solutions' mean Euler error of {euler:.2g}; solve them more accurately"
        else:
            continue
        warn(f"the ranking by {kind} welfare is not reliable: the gain of {gain:.2g} is less than {cause}")
