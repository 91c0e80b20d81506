"""Generalised impulse responses (Koop, Pesaran and Potter, 1996)."""

from collections.abc import Mapping
from itertools import compress
from typing import Any, Literal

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
from hpcdsge.simulation.burn_in import BurnIn, burn_in_of
from hpcdsge.simulation.draws import normals
from hpcdsge.simulation.ergodic import ergodic_mean
from hpcdsge.simulation.levels import series_names
from hpcdsge.simulation.lookup import position_of, states_from, variable_positions
from hpcdsge.simulation.naming import escaped
from hpcdsge.simulation.paths import blocks_of, require_memory, require_stable, run_paths, warn_of_explosions
from hpcdsge.simulation.sampling import most_replications
from hpcdsge.simulation.straying import Strays, warn_if_outside
from hpcdsge.simulation.summary import ERROR, FEWEST_GROUPS, Summary, largest_ratio, replicate
from hpcdsge.solution import Solution

Impulse = dict[str, float]  # period 1's innovations, in their own units


class Options(base.Options):
    shock: str | list[str] | dict[str, float] | None = None
    size: float = 1.0
    size_units: Literal["std", "own"] = "std"
    variables: list[str] | None = Field(None, min_length=1)
    periods: int = Field(40, ge=1, le=1_000_000)
    start: Literal["ergodic_mean", "steady_state", "ergodic"] | dict[str, float] = "ergodic_mean"
    replications: int = Field(2000, ge=2, le=base.MOST_REPLICATIONS)
    pruning: bool = True
    simulate: bool = False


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
    start : {"ergodic_mean", "steady_state", "ergodic"} or dict of str to float, default "ergodic_mean"
        The states s. ``"ergodic"`` averages the response over the ergodic set. States that a dict does not
        name are at the steady state.
    variables : list of str, optional
        The variables to keep. By default, all.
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
    impulses = _impulses(model.shocks, options)
    columns = variable_positions(options.variables, series_names(model))
    require_memory(model, options.periods, 3 * len(impulses) * options.periods * len(columns))
    if isinstance(options.start, dict):
        states_from(model, options.start, "start")


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute the responses. `irf` gives their definition, the options and the result."""
    model = solution.model
    impulses, names = _impulses(model.shocks, options), series_names(model)
    columns = variable_positions(options.variables, names)
    exact = _exact(solution, list(impulses.values()), options)
    if exact is None:
        found, counts = _simulated(solution, list(impulses.values()), options, seed, backend)
        attributes: dict[str, Any] = {"source": "simulation", **counts}
    else:
        found, attributes = {"": exact[:, :, columns]}, {"source": "closed form", "explosive_paths": 0}
    labels = escaped(names, ["shock", *(name + ERROR for name in names if exact is None)])
    dataset = xr.Dataset(
        {
            labels[column] + end: (("shock", "period"), responses[:, :, j])
            for end, responses in found.items()
            for j, column in enumerate(columns)
        },
        {"shock": list(impulses), "period": np.arange(1, options.periods + 1)},
        {**attributes, "size": options.size, "size_units": options.size_units},
    )
    return dataset if isinstance(options.shock, list) or len(impulses) > 1 else dataset.squeeze("shock")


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
    if options.start in ("ergodic_mean", "ergodic"):
        return None
    return states_from(model, options.start if isinstance(options.start, dict) else {}, "start")


def _exact(solution: Solution, impulses: list[Impulse], options: Options) -> Floats | None:
    model = solution.model
    is_plain = series_names(model) == model.variables and options.pruning and options.start != "ergodic"
    if options.simulate or not is_plain:
        return None
    start = _chosen_start(model, options)
    responses = [solution.exact_response(impulse, start, options.periods) for impulse in impulses]
    if any(response is None for response in responses):
        return None
    _warn_of_straying(solution, impulses, options, start)
    return np.array(responses)[:, :, : len(model.variables)]


def _warn_of_straying(
    solution: Solution, impulses: list[Impulse], options: Options, start: Floats | None
) -> None:
    """Warn if the user's impulse or start, with no later shock, leads where the solution does not hold."""
    model = solution.model
    is_usual = options.size == 1 and options.size_units == "std" and not isinstance(options.shock, dict)
    if is_usual and not isinstance(options.start, dict):
        return
    typical = np.zeros((len(impulses), options.periods, len(model.shocks.names)))
    typical[:, :1] = [_conditional_draws(model.shocks, impulse, typical[0, :1]) for impulse in impulses]
    paths = run_paths(solution, typical, start, options.pruning)
    warn_if_outside(solution, paths.states)
    Strays.on(solution, paths).warn_of_domain(0)


def _simulated(
    solution: Solution, impulses: list[Impulse], options: Options, seed: int, backend: Backend
) -> tuple[dict[str, Floats], dict[str, int]]:
    """The responses and their standard errors, by the ending of their names, and the counts of paths."""
    model, pairs = solution.model, (options.replications + 1) // 2
    for name, chain in model.shocks.chains.items():
        if any(name in impulse for impulse in impulses) and solution.method != "perturbation":
            warn(
                f"shock '{name}' draws the Markov chain {chain.variable}, which moves by whole steps, so the "
                "response is not in proportion to the impulse; to compare regimes, simulate from each"
            )
    start = ergodic_mean(solution, seed) if options.start == "ergodic_mean" else _chosen_start(model, options)
    burn_in = burn_in_of(solution) if start is None else BurnIn(0)
    _warn_of_straying(solution, impulses, options, start)
    result, length = Summary(options.periods, ()), 4 * options.periods + 2 * burn_in.periods
    results = len(impulses) * options.periods * len(options.variables or series_names(model))

    require_memory(model, length, 6 * FEWEST_GROUPS * results)

    def add(block: range) -> None:
        common = solution, impulses, burn_in if start is None else start, options, seed
        for by_pair in backend.map(
            _by_pair, ((*common, b) for b in blocks_of(model, block, length, results))
        ):
            result.add(len(by_pair["stable"]), int(by_pair["stable"].sum()), by_pair)

    def figures(means: Mapping[str, Floats]) -> dict[str, Floats]:
        return {"": means["sum"] / means["stable"][:, None, None, None]}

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
    return result.estimates(figures), {"replications": total, "explosive_paths": total - result.stable}


def _by_pair(
    solution: Solution,
    impulses: list[Impulse],
    start: Floats | BurnIn,
    options: Options,
    seed: int,
    pairs: range,
) -> dict[str, Floats]:
    """Sum shocked less baseline paths, which share their draws, over each antithetic pair's stable paths.

    The pairs cancel the linear noise. With a burn-in for `start`, each path has an ergodic start of its own.
    """
    model, stable = solution.model, np.ones(2 * len(pairs), bool)
    if isinstance(start, BurnIn):
        history = start.innovations(model, seed, pairs, 1, "ergodic", True)
        history[:, -1] = 0  # a start is what the states would be without a shock
        before = run_paths(solution, history)
        stable = before.is_stable
        start = np.where(stable[:, None], before.states[:, -1], model.steady_state_point)
    draws = normals(len(model.shocks.names), seed, pairs, options.periods, "response")
    drawn = model.shocks.from_normals(np.concatenate([draws, -draws]))
    baseline, differences = run_paths(solution, drawn, start, options.pruning), []
    columns = variable_positions(options.variables, series_names(model))
    for impulse in impulses:
        shocked = drawn.copy()
        shocked[:, 0] = _conditional_draws(model.shocks, impulse, drawn[:, 0])
        paths = run_paths(solution, shocked, start, options.pruning)
        stable = stable & baseline.is_stable & paths.is_stable
        with np.errstate(invalid="ignore", over="ignore"):
            differences.append((paths.series - baseline.series)[:, :, columns])
    by_path = np.stack(differences, axis=1)
    by_path[~stable] = 0
    return {"sum": np.add(*np.split(by_path, 2)), "stable": np.add(*np.split(1.0 * stable, 2))}


def _conditional_draws(shocks: Shocks, impulse: Impulse, drawn: Floats) -> Floats:
    """Turn (draws, shocks) into draws conditional on the impulse; correlated shocks follow by regression."""
    named = [shocks.names.index(name) for name in impulse]
    std = np.where(shocks.std > 0, shocks.std, 1)
    correlation = shocks.covariance / np.outer(std, std)
    regression = np.linalg.pinv(correlation[np.ix_(named, named)]) @ correlation[named]
    sizes = np.array(list(impulse.values()))
    conditional = drawn + ((sizes - drawn[:, named]) / std[named]) @ regression * std
    conditional[:, named] = sizes
    return conditional
