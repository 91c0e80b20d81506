"""Generalised impulse responses (Koop, Pesaran and Potter, 1996)."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.analysis import analyse
from hpcdsge.errors import OptionError, warn
from hpcdsge.model.model import Model
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import POOR_SHARE
from hpcdsge.simulation.burn_in import BurnIn, burn_in_of
from hpcdsge.simulation.ergodic import ergodic_mean
from hpcdsge.simulation.levels import series_names, steady_series
from hpcdsge.simulation.lookup import observed, position_of, states_from
from hpcdsge.simulation.naming import escaped
from hpcdsge.simulation.paths import blocks_of, require_memory, require_stable, run_paths, warn_of_explosions
from hpcdsge.simulation.responses import Experiment, Impulse, Starts, condition_of, conditional_draws
from hpcdsge.simulation.sampling import most_replications
from hpcdsge.simulation.straying import Strays, warn_if_outside
from hpcdsge.simulation.summary import ERROR, FEWEST_GROUPS, Summary, largest_ratio, replicate
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, variable

_DIMENSIONS = {"_baseline": ("period",), "_band": ("shock", "period", "band")}
_BAND_STATES, _BAND_PAIRS = 200, 64  # each state's own response comes from the same draws


class Options(base.Options):
    shock: str | list[str] | dict[str, float] | None = None
    size: float = 1.0
    size_units: Literal["std", "own"] = "std"
    variables: list[str] | None = Field(None, min_length=1)
    periods: int = Field(40, ge=1, le=1_000_000)
    start: str | dict[str, float] = "ergodic_mean"
    replications: int = Field(2000, ge=2, le=base.MOST_REPLICATIONS)
    pruning: bool = True
    simulate: bool = False
    percent: bool = False
    baseline: bool = False
    bands: list[Annotated[float, Field(ge=0, le=1)]] | None = Field(None, min_length=1)
    multiplier: list[str] | None = Field(None, min_length=2, max_length=2)
    multiplier_discount: float = Field(1.0, gt=0, le=1)


def irf(
    solution: Solution,
    shock: str | list[str] | dict[str, float] | None = None,
    size: float | None = None,
    periods: int | None = None,
    *,
    seed: int = 0,
    backend: Backend | None = None,
    **options: Any,
) -> xr.Dataset:
    """Compute generalised impulse responses.

    The response of y to an innovation ν in period 1, starting from the states s, is

        GIRF(t) = E[y(t) | s, ε(1) = ν] − E[y(t) | s],    t = 1, ..., periods.

    Shocks that are not named, and all later shocks, are integrated out. So a shock that is correlated with a
    named one moves too; name it with size 0 to hold it still.

    Parameters
    ----------
    solution : Solution
    shock : str, list of str, or dict of str to float, optional
        A name; a list of names, for one response to each; or sizes by name, for shocks that strike
        together. By default, each shock that has a variance.
    size : float, default 1
        The size of the shock, in standard deviations. It multiplies any sizes in `shock`.
    periods : int, default 40
    seed : int, default 0
        Seeds the draws of a simulated response.
    backend : Backend, optional
        From `open_backend`. By default, large simulations use this process's cores.

    Other Parameters
    ----------------
    size_units : {"std", "own"}, default "std"
        Whether sizes are in standard deviations or in the shock's own units.
    start : str or dict of str to float, default "ergodic_mean"
        The states s: ``"ergodic_mean"``, ``"steady_state"``, or a dict, with the states that it does not
        name at the steady state. ``"ergodic"`` averages the response over the ergodic set; ``"binding"``
        over its states at which a constraint binds; ``"slack"`` over the others; and a condition such as
        ``"z < 0"`` over those at which it holds.
    variables : list of str, optional
        Variables, or expressions such as ``"100*log(y)"``. By default, all the variables.
    percent : bool, default False
        Give each response in per cent of its baseline; or times 100, if its steady state is zero.
    baseline : bool, default False
        Add the baseline E[y(t) | s], as ``y_baseline``.
    bands : list of float, optional
        Add these quantiles of the response over the starting states, as ``y_band``.
    multiplier : list of two str, optional
        With ``["y", "g"]``, add ``multiplier``: y's response summed up to each period, over g's. That of
        period 1 is the impact multiplier.
    multiplier_discount : float, default 1
        Discounts both sums.
    replications : int, optional
        The number of paths behind a simulated response. By default 2000, and up to 16 times as many until
        each variable's standard errors are within 2% of its largest response.
    pruning : bool, default True
        Whether a perturbation solution is pruned. Other methods ignore it.
    simulate : bool, default False
        Simulate even if there is a closed form.

    Returns
    -------
    xarray.Dataset
        An array (shock, period) for each variable, in that variable's own units. The dimension ``shock`` is
        there only for a list, or for several responses. The attribute ``source`` is ``"closed form"`` or
        ``"simulation"``. A simulated response of ``c`` has its standard error in ``c_sampling_error``.

    Raises
    ------
    InputError
        If an option does not fit the model.
    ComputationError
        If every simulated path explodes.

    Notes
    -----
    Pruned perturbation in levels has a closed form up to order 3. Otherwise both expectations are averages
    over the same draws, in antithetic pairs. Explosive paths are left out, with a warning.

    References
    ----------
    Koop, Pesaran and Potter (1996), for the definition. Andreasen, Fernández-Villaverde and Rubio-Ramírez
    (2013), NBER working paper 18983, for the closed form.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation", order=2)
    >>> response = hd.irf(solution, shock="e", size=-2, periods=3)
    >>> response["z"].values.round(4)
    array([-0.014 , -0.0133, -0.0126])
    >>> response.attrs["source"]
    'closed form'
    """
    given = {"shock": shock, "size": size, "periods": periods}
    options.update({name: value for name, value in given.items() if value is not None})
    return analyse(solution, "irf", seed=seed, backend=backend, **options)


def check(model: Model, options: Options) -> None:
    results = len(_impulses(model.shocks, options)) * options.periods * len(_series(model, options))
    require_memory(model, options.periods, 3 * results)
    if isinstance(options.start, dict):
        states_from(model, options.start, "start")
    else:
        condition_of(model, options.start)
    if options.bands and not _is_averaged(options):
        cause = (
            "'bands' are over the starting states, so 'start' must be \"ergodic\", \"binding\" or the like"
        )
        raise OptionError(cause, key=("bands",))


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute the responses. `irf` gives their definition, the options and the result."""
    model = solution.model
    impulses, series = _impulses(model.shocks, options), _series(model, options)
    experiment = Experiment(
        solution, [*impulses.values()], [*series.values()], options.periods, options.pruning, seed
    )
    if (exact := _exact(experiment, options)) is None:
        found, counts = _simulated(experiment, options, backend)
        attributes: dict[str, Any] = {"source": "simulation", **counts}
    else:
        found = {end: each[0] for end, each in _figures(model, options, {"sum": exact[None]}).items()}
        attributes = {"source": "closed form", "explosive_paths": 0}
    arrays = {
        name: (("shock", "period"), found.pop(name)) for name in [*found] if name.startswith("multiplier")
    }
    shown = [*dict.fromkeys(options.variables or series_names(model))]
    # A store's names cannot hold a slash.
    texts = [name.replace("/", "÷").strip() for name in shown]
    labels = escaped(texts, ["shock", *arrays, *(text + end for text in texts for end in found if end)])
    responses = {
        label + end: (_DIMENSIONS.get(end.removesuffix(ERROR), ("shock", "period")), values[..., column])
        for end, values in found.items()
        for column, label in enumerate(labels)
    }
    coords = {"shock": list(impulses), "period": np.arange(1, options.periods + 1)}
    attributes |= {"size": options.size, "size_units": options.size_units}
    attributes |= {"start": options.start} if _is_averaged(options) else {}
    attributes |= {"percent": 1} if options.percent else {}
    attributes |= {"multiplier": " per ".join(options.multiplier)} if options.multiplier else {}
    dataset = xr.Dataset(
        responses | arrays, coords | ({"band": options.bands} if options.bands else {}), attributes
    )
    return dataset if isinstance(options.shock, list) or len(impulses) > 1 else dataset.squeeze("shock")


def _series(model: Model, options: Options) -> dict[str, Expr]:
    """Those that are shown, and then any others that the multiplier needs."""
    shown = observed(model, options.variables or series_names(model), "variables")
    return shown | (observed(model, options.multiplier, "multiplier") if options.multiplier else {})


def _is_averaged(options: Options) -> bool:
    return isinstance(options.start, str) and options.start not in ("ergodic_mean", "steady_state")


def _impulses(shocks: Shocks, options: Options) -> dict[str, Impulse]:
    def scaled(name: str, size: float) -> float:
        std = shocks.std[position_of(name, shocks.names, "shock", "shock")]
        if options.size_units == "std" and std == 0 and size:
            cause = f"shock '{name}' has no variance; give its size in its own units: size_units = \"own\""
            raise OptionError(cause, key=("shock",))
        return float(options.size * size * (std if options.size_units == "std" else 1))

    asked = options.shock
    if asked is None:
        asked = list(shocks.names if options.size_units == "own" else compress(shocks.names, shocks.std))
    if asked in ([], {}):
        raise OptionError("there is no shock with a variance to respond to", key=("shock",))
    if isinstance(asked, dict):
        label = ", ".join(f"{name} = {size:g}" for name, size in asked.items())
        return {label: {name: scaled(name, size) for name, size in asked.items()}}
    return {name: {name: scaled(name, 1)} for name in ([asked] if isinstance(asked, str) else asked)}


def _chosen_start(model: Model, options: Options) -> Floats | None:
    if isinstance(options.start, dict):
        return states_from(model, options.start, "start")
    return model.steady_state_point if options.start == "steady_state" else None


def _exact(experiment: Experiment, options: Options) -> Floats | None:
    solution, model = experiment.solution, experiment.solution.model
    variables = list(map(variable, model.variables))
    is_plain = series_names(model) == model.variables and all(each in variables for each in experiment.series)
    if not (is_plain and options.pruning) or _is_averaged(options):
        return None
    if options.simulate or options.percent or options.baseline:
        return None
    start = _chosen_start(model, options)
    responses = [solution.exact_response(impulse, start, options.periods) for impulse in experiment.impulses]
    if any(response is None for response in responses):
        return None
    _warn_of_straying(solution, experiment.impulses, options, start)
    return np.array(responses)[:, :, list(map(variables.index, experiment.series))]


def _warn_of_straying(
    solution: Solution, impulses: Sequence[Impulse], options: Options, start: Floats | None
) -> None:
    """Warn if the user's impulse or start, with no later shock, leads where the solution does not hold."""
    model = solution.model
    is_usual = options.size == 1 and options.size_units == "std" and not isinstance(options.shock, dict)
    if is_usual and not isinstance(options.start, dict):
        return
    typical = np.zeros((len(impulses), options.periods, len(model.shocks.names)))
    typical[:, :1] = [conditional_draws(model.shocks, impulse, typical[0, :1]) for impulse in impulses]
    paths = run_paths(solution, typical, start, options.pruning)
    warn_if_outside(solution, paths.states)
    Strays.on(solution, paths).warn_of_domain(0)


@np.errstate(all="ignore")
def _figures(model: Model, options: Options, means: Mapping[str, Floats]) -> dict[str, Floats]:
    """What is reported, by the ending of its name, from means of what `Experiment.by_pair` gives."""
    series, paths = _series(model, options), means.get("stable", np.ones(1))[:, None, None]
    found = {"": means["sum"] / paths[:, None]}
    if options.multiplier:
        weights = options.multiplier_discount ** np.arange(options.periods)
        of, per = (np.cumsum(weights * found[""][..., [*series].index(x)], -1) for x in options.multiplier)
        found["multiplier"] = of / np.where(per, per, np.nan)
    if options.percent:
        steady = steady_series(model)
        levels = evaluate([*series.values()], lambda x: steady.get(x.name) or model.steady_value(x))
        units = np.where(np.abs(levels) > 1e-12, np.abs(means["baseline"] / paths), 1)
        found[""] = 100 * found[""] / units[:, None]
    return found | ({"_baseline": means["baseline"] / paths} if options.baseline else {})


def _simulated(
    experiment: Experiment, options: Options, backend: Backend
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The figures and their standard errors, by the ending of their names, and the counts of paths."""
    solution, impulses, seed = experiment.solution, experiment.impulses, experiment.seed
    model, pairs = solution.model, (options.replications + 1) // 2
    for name, chain in model.shocks.chains.items():
        if any(name in impulse for impulse in impulses) and solution.method != "perturbation":
            warn(
                f"shock '{name}' draws the Markov chain {chain.variable}, which moves by whole steps, so the "
                "response is not in proportion to the impulse; to compare regimes, simulate from each"
            )
    point = ergodic_mean(solution, seed) if options.start == "ergodic_mean" else _chosen_start(model, options)
    burn_in = burn_in_of(solution) if options.start == "ergodic" else BurnIn(0)
    starts = Starts(solution, str(options.start), seed) if point is None else None
    _warn_of_straying(solution, impulses, options, point)
    result, length = Summary(options.periods, ()), 4 * options.periods + 2 * burn_in.periods
    results, figures = (
        len(impulses) * options.periods * len(experiment.series),
        partial(_figures, model, options),
    )
    require_memory(model, length, 6 * FEWEST_GROUPS * results)

    def start_of(count: int) -> Floats | BurnIn:
        return burn_in if burn_in.periods else starts.up_to(count) if starts else np.array([point])

    def add(block: range) -> None:
        start = start_of(block.stop)
        for by_pair in backend.map(
            experiment.by_pair, ((start, b) for b in blocks_of(model, block, length, results))
        ):
            result.add(len(by_pair["stable"]), int(by_pair["stable"].sum()), by_pair)

    def shortfall(result: Summary) -> float:
        found = result.estimates(figures)
        peaks = np.abs(found[""]).max(axis=(0, 1))
        # No number of paths pins down a response of zero to a share of itself.
        return largest_ratio(
            found[ERROR], np.where(peaks > 4 * found[ERROR].max(axis=(0, 1)), 0.02 * peaks, 0)
        )

    if "replications" in options.model_fields_set:
        add(range(pairs))
    else:
        replicate(result, add, pairs, most_replications(model, pairs, length * len(impulses)), shortfall)
    total = 2 * result.requested
    require_stable(result.stable, total, options.pruning)
    warn_of_explosions(total - result.stable, total, options.pruning)
    found = result.estimates(figures)
    counts: dict[str, Any] = {"replications": total, "explosive_paths": total - result.stable}
    if starts and not burn_in.periods:
        # Pairs that had to share a rare start are not independent.
        repeats = result.requested / len(starts.up_to(result.requested))
        found |= {name: found[name] * np.sqrt(repeats) for name in found if name.endswith(ERROR)}
        counts["share_of_states"] = starts.share
        if solution.method == "ergodic" and starts.share < POOR_SHARE:
            warn(
                f"these starts are {starts.share:.2%} of the ergodic set, so few points of the solution's "
                "fit lie among them, and the responses are rough; a method with a grid does better"
            )
    if starts and options.bands:
        each = backend.map(
            experiment.by_pair, ((s[None], range(_BAND_PAIRS)) for s in starts.up_to(_BAND_STATES))
        )
        means = [{name: own.mean(axis=0) for name, own in sums.items()} for sums in each]
        by_state = figures({name: np.array([own[name] for own in means]) for name in means[0]})[""]
        found["_band"] = np.moveaxis(np.nanquantile(by_state, options.bands, axis=0), 0, 2)
    return found, counts
