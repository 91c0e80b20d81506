"""How often, for how long and where in the state space each occasionally binding constraint binds."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge.errors import ComputationError, OptionError, warn
from hpcdsge.model.constraints import reported_constraints
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.binding import (
    BINDING,
    constraint_names,
    relative_slacks,
    slack_sizes,
    slacks_at,
    slacks_from,
)
from hpcdsge.simulation.boxes import box_around, check_box, flattened, plane_through
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.levels import steady_variables
from hpcdsge.simulation.lookup import position_of, states_from
from hpcdsge.simulation.naming import escaped
from hpcdsge.simulation.sampling import Sample, Sampling, monte_carlo
from hpcdsge.simulation.straying import asked_points, warn_if_outside
from hpcdsge.simulation.summary import ERROR, Summary, largest_ratio
from hpcdsge.simulation.time_series import bin_counts
from hpcdsge.simulation.transition import Values
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import leads
from hpcdsge.symbolic.printing import as_text


class Options(Sampling):
    box: dict[str, tuple[float, float]] = Field(default_factory=dict)
    bins: int = Field(24, ge=1, le=1000)
    plane: list[str] | None = Field(None, min_length=1, max_length=2)  # the states of `region`
    at: dict[str, float] = Field(default_factory=dict)  # the other states; steady by default
    points: int = Field(121, ge=2, le=2000)
    longest_spell: int = Field(40, ge=1, le=10_000)

    @property
    def lengths(self) -> int:
        return min(self.longest_spell, self.periods // 2)


def check(model: Model, options: Options) -> None:
    if not reported_constraints(model):
        raise OptionError(
            "the model has no occasionally binding constraint: no max, min or mcp tag bounds it"
        )
    check_box(model, options.box)
    states_from(model, options.at, "at")
    if len(set(plane := _plane(model, options))) < len(plane):
        raise OptionError("the states of 'plane' must differ", key=("plane",))
    options.check_memory(model, _results(model, options))


def _results(model: Model, options: Options) -> int:
    return (1 + len(reported_constraints(model))) * (len(model.states) * options.bins + options.lengths)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Measure how often, for how long and where each occasionally binding constraint binds.

    A constraint's slack is its distance from the bound, over that distance's largest term in the steady
    state. Along simulated paths, it binds where slack ≤ 1e-8 and is violated where slack < −1e-8. Then

        mean_spell = 1 + P(binds at t and at t + 1) / P(binds at t and not at t + 1).

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Sampling`, and:

        - `box`: the range of some or all states; by default, 99.8% of each one's ergodic distribution.
        - `bins`: how many bins divide each state's range.
        - `plane`, `points`, `at`: the one or two states of ``region``, the number of points along each, and
          the values of the other states.
        - `longest_spell`: the last `length` of ``spell_share``; at most half of the periods.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        By constraint: ``share_binding``, ``mean_spell``, ``share_violated``, ``largest_violation`` and
        ``complementarity_error``. Also ``mean_state`` (constraint, state), ``share_by_state`` (constraint,
        state, bin), ``visits`` (state, bin), ``spell_share`` (constraint, length), and ``region``
        (constraint, *plane), which is 1 where it binds.
    """
    model, constraints = solution.model, reported_constraints(solution.model)
    box = box_around(model, ergodic_states(solution, 4000, seed), options.box)
    result = monte_carlo(
        solution,
        options,
        seed,
        backend,
        partial(_by_path, box, options.bins, options.lengths),
        results=_results(model, options),
        tracked=["share_binding", "violation", "complementarity"],
        shortfall=_shortfall,
    )
    names = constraint_names(model)
    midpoints = np.linspace(box[:, 0], box[:, 1], 2 * options.bins + 1, axis=1)[:, 1::2]
    dataset = result.dataset(
        {
            **dict.fromkeys(["share_binding", "share_violated", "mean_spell"], ("constraint",)),
            "visits": ("state", "bin"),
            "mean_state": ("constraint", "state"),
            "share_by_state": ("constraint", "state", "bin"),
            "spell_share": ("constraint", "length"),
        },
        {
            "length": np.arange(1, options.lengths + 1),
            "constraint": names,
            "slack": ("constraint", [as_text(constraint.slack) for constraint in constraints]),
            "state": np.array(model.states, str),
            "position": (("state", "bin"), midpoints),
        },
        spread=["share_binding"],
        figures=_figures,
    ).assign(
        largest_violation=("constraint", result.largest["violation"]),
        complementarity_error=("constraint", result.largest["complementarity"]),
    )
    for name, share in zip(names, result.means["share_violated"], strict=True):
        if share > 0:
            warn(f"the solution breaks the constraint '{name}' in {share:.2%} of periods, counted as binding")
    return _with_region(dataset, solution, box, options)


def _by_path(box: Floats, bins: int, lengths: int, sample: Sample) -> dict[str, Floats]:
    model = sample.solution.model
    states = sample.states[:, sample.burn_in :]
    slacks = relative_slacks(model, sample.values_of, states.shape[:2]).swapaxes(0, 1)
    defined = np.isfinite(slacks).all(axis=(1, 2))
    binds, gaps = slacks <= BINDING, slacks * slack_sizes(model)[:, None]

    complementarity = np.full(slacks.shape[:2], np.nan)
    for j, constraint in enumerate(reported_constraints(model)):
        # A complement that looks ahead is an expectation, and its mistakes are Euler errors.
        if constraint.complement is not None and not leads(constraint.complement):
            (complement,) = evaluate([constraint.complement], sample.values_of)
            complementarity[:, j] = np.abs(np.minimum(gaps[:, j], complement)).max(axis=1)

    visits = np.empty((len(states), 1 + binds.shape[1], len(box), bins))
    for s, (low, high) in enumerate(box):
        for j, weights in enumerate([None, *binds.swapaxes(0, 1)]):
            visits[:, j, s] = bin_counts(states[:, :, s], low, high, bins, weights)[:, 1:-1] / sample.periods
    statistics = {
        "share_binding": binds.mean(axis=-1),
        "share_violated": (slacks < -BINDING).mean(axis=-1),
        "continuing": (binds[..., :-1] & binds[..., 1:]).mean(axis=-1),
        "ending": (binds[..., :-1] & ~binds[..., 1:]).mean(axis=-1),
        "violation": np.maximum(-gaps.min(axis=-1), 0),
        "complementarity": complementarity,
        "states": binds @ states / sample.periods,
        "visits": visits[:, 0],
        "binding_visits": visits[:, 1:],
        "lasting": _lasting(binds, lengths) / sample.periods,
    }
    return {name: values[defined] for name, values in statistics.items()}


def _lasting(binds: np.ndarray, lengths: int) -> Floats:
    """How many spells last at least 1, ..., `lengths` + 1 periods, along the last axis.

    Only spells that begin early enough are counted, or a path's end would cut the long ones short.
    """
    count = binds.shape[-1] - lengths - 1
    is_alive, found = ~binds[..., :count], []
    for age in range(1, lengths + 2):
        is_alive &= binds[..., age : age + count]
        found.append(np.count_nonzero(is_alive, axis=-1))
    return np.stack(found, axis=-1)


def _figures(means: Mapping[str, Floats]) -> dict[str, Floats]:
    """Ratios of means over all paths. A ratio for each path would fail where a constraint never binds."""

    def ratio(top: Floats, bottom: Floats) -> Floats:
        return top / np.where(bottom > 0, bottom, np.nan)

    return {
        **{name: means[name] for name in ("share_binding", "share_violated", "visits")},
        "mean_spell": 1 + ratio(means["continuing"], means["ending"]),
        "spell_share": ratio(-np.diff(means["lasting"]), means["lasting"][..., :1]),
        "mean_state": ratio(means["states"], means["share_binding"][..., None]),
        "share_by_state": ratio(means["binding_visits"], means["visits"][:, None]),
    }


def _shortfall(result: Summary) -> float:
    """The goal is 3% of each share binding, and no finer than a period in 10,000."""
    found = result.estimates(_figures)
    return largest_ratio(found["share_binding" + ERROR], np.maximum(0.03 * found["share_binding"], 1e-4))


def _with_region(dataset: xr.Dataset, solution: Solution, box: Floats, options: Options) -> xr.Dataset:
    """Add `region`: 1 where the policy is at or past the bound, 0 where slack, NaN where undefined."""
    model, plane = solution.model, _plane(solution.model, options)
    centre = states_from(model, options.at, "at")
    axes = {s: np.linspace(box[s, 0], box[s, 1], options.points) for s in plane}
    points = plane_through(centre, axes)
    warn_if_outside(solution, asked_points(model, options.at, options.box), "'at' or 'box' takes")
    slacks = slacks_at(solution, flattened(points)).reshape(-1, *points.shape[1:])
    reserved = [*map(str, dataset.variables), "bin", "region", "at"]
    names = escaped([model.states[s] for s in plane], reserved)
    return dataset.assign_coords(dict(zip(names, axes.values(), strict=True))).assign(
        region=(("constraint", *names), np.where(np.isnan(slacks), np.nan, slacks <= BINDING)),
        at=("state", np.where(np.isin(np.arange(len(centre)), plane), np.nan, centre)),
    )


def _plane(model: Model, options: Options) -> list[int]:
    """The states of `region`. By default, the two that move the slacks most in the linearised model."""
    if options.plane:
        return [position_of(name, model.states, "state", "plane") for name in options.plane]
    try:
        policy = first_order(model).policy
    except ComputationError:
        return list(range(len(model.states)))[:2]
    steps = np.column_stack([np.zeros(len(model.states)), np.diag(dynamics_of(model).state_std)])
    values, variables = Values(model), steady_variables(model)[:, None] + policy @ steps
    values.add_period(0, model.steady_state_point[:, None] + steps, variables)
    slacks = slacks_from(values, steps.shape[1:])
    effects = np.nan_to_num(np.abs(slacks[:, 1:] - slacks[:, :1])).max(axis=0)
    return sorted(np.argsort(-effects, kind="stable")[:2].tolist())
