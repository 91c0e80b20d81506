"""The estimated parameters, with their priors: from a file's estimated_params, or from an argument."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from hpcdsge import options
from hpcdsge.errors import InputError, OptionError, listed, unknown
from hpcdsge.estimation.likelihood.priors import Densities, Prior
from hpcdsge.estimation.parameters import Parameters, parsed_row
from hpcdsge.model.language.calibration import Estimated
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats


@dataclass(frozen=True, eq=False)
class EstimatedParameters(Parameters):
    """There are no `priors` under maximum likelihood. Bounds cut a prior off, and do not rescale it."""

    priors: tuple[Prior, ...] = ()
    jumps: tuple[float, ...] = ()  # each one's own scale for Metropolis's steps, or NaN

    @classmethod
    def of(
        cls, lines: Mapping[str, Estimated], calibrated: Mapping[str, float], truncation: float
    ) -> "EstimatedParameters":
        """A line with no start takes its value in `calibrated`, or else its prior's mean."""
        lacking = [name for name, line in lines.items() if not line.prior]
        if 0 < len(lacking) < len(lines):
            raise InputError(
                f"some parameters have a prior, but not {listed(lacking)}; give all a prior, or none"
            )
        rows, priors = [], []
        for name, line in lines.items():
            least, most = {0: (-math.inf, math.inf), 1: (0, math.inf), 2: (-1, 1)}[len(sized_by(name))]
            lows, highs, starts = (
                [least, line.lower],
                [most, line.upper],
                [line.start, calibrated.get(name, math.nan)],
            )
            if line.prior:
                try:
                    priors.append(prior := Prior.of(line.prior, line.mean, line.std, line.third, line.fourth))
                except InputError as error:
                    raise InputError(f"{name} {error.cause}") from None
                lows += [float(prior.quantile(truncation)), line.third]
                highs += [float(prior.quantile(1 - truncation)), line.fourth]
                starts.append(prior.mean)
            lower, upper = np.nanmax(lows), np.nanmin(highs)
            if not lower < upper:
                raise InputError(f"{name} can take no value: its bounds are {lower:g} and {upper:g}")
            if (start := next((x for x in starts if math.isfinite(x)), None)) is None:
                raise InputError(f"{name} has no starting value")
            rows.append((start, lower, upper))
        columns = np.array(rows, float).reshape(-1, 3).T
        return cls(
            tuple(lines),
            columns[0],
            columns[1],
            columns[2],
            tuple(priors),
            tuple(line.scale for line in lines.values()),
        )

    def starting_at(self, values: Mapping[str, float]) -> "EstimatedParameters":
        """It raises InputError if a start is outside its bounds."""
        start = np.array([values.get(name, own) for name, own in self.at(self.start).items()], float)
        for name, x, lower, upper in zip(self.names, start, self.lower, self.upper, strict=True):
            if not lower <= x <= upper:
                note = ", which its prior also limits (see prior_trunc)" * bool(self.priors)
                raise InputError(f"{name} starts at {x:g}, outside its bounds {lower:g} and {upper:g}{note}")
        return replace(self, start=start)

    @cached_property
    def _densities(self) -> Densities:
        return Densities(self.priors)

    def log_prior(self, points: Floats) -> Floats:
        """For (draws, parameters): -inf outside the bounds, and otherwise 0 if there are no priors."""
        values = self._densities(points).sum(axis=1) if self.priors else np.zeros(len(points))
        is_inside = ((self.lower <= points) & (points <= self.upper)).all(axis=1)
        return np.where(is_inside & np.isfinite(values), values, -np.inf)

    def is_at_pole(self, point: Floats) -> bool:
        """Whether a parameter is at an end of its prior at which the density is infinite."""
        for prior, x, spread in zip(self.priors, point, self.spreads, strict=False):
            origin, scale, _, left, right, _, power = prior.terms
            if (left < 0 < power and x - origin < 1e-5 * spread) or (
                right < 0 and origin + scale - x < 1e-5 * spread
            ):
                return True
        return False

    @cached_property
    def shares(self) -> Floats:
        """The (parameters, 2) of each prior's probability below its two bounds."""
        ends = zip(self.priors, self.lower, self.upper, strict=True)
        return np.array(
            [(prior.share_below(lower), prior.share_below(upper)) for prior, lower, upper in ends]
        )

    def from_unit_cube(self, shares: Floats) -> Floats:
        """Map uniform (draws, parameters) to draws from the priors within the bounds, if there are priors."""
        if not self.priors:
            return super().from_unit_cube(shares)
        within = self.shares[:, 0] + shares * (self.shares[:, 1] - self.shares[:, 0])
        points = np.column_stack(
            [prior.quantile(own) for prior, own in zip(self.priors, within.T, strict=True)]
        )
        return np.clip(points, self.lower, self.upper)

    @cached_property
    def spreads(self) -> Floats:
        """A finite stand-in for each prior's standard deviation."""
        low, high = self.from_unit_cube(np.outer([0.16, 0.84], np.ones(len(self.names))))
        return (high - low) / 2

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Which have a lower bound, and which an upper one. A remote bound would only cost digits."""
        reach = 1e5 * np.maximum(np.abs(self.start), 1)
        return self.start - self.lower < reach, self.upper - self.start < reach

    def unbounded(self, points: Floats) -> Floats:
        """Coordinates that range over all numbers: logits between two bounds, and logarithms beside one."""
        has_lower, has_upper = self._ends
        below, above = (
            np.log(np.clip(gap, 1e-30, 1e300)) for gap in (points - self.lower, self.upper - points)
        )
        return np.where(has_lower | has_upper, has_lower * below - has_upper * above, points)

    def bounded(self, z: Floats) -> Floats:
        """The inverse of `unbounded`."""
        has_lower, has_upper = self._ends
        with np.errstate(all="ignore"):
            between = np.minimum(self.lower + self.widths * special.expit(z), self.upper)
            beside = np.where(has_lower, self.lower + np.exp(z), self.upper - np.exp(-z))
        return np.where(has_lower & has_upper, between, np.where(has_lower | has_upper, beside, z))

    def log_jacobian(self, z: Floats) -> Floats:
        """Of `bounded`, up to a constant, for each of (draws, parameters)."""
        has_lower, has_upper = self._ends
        between = special.log_expit(z) + special.log_expit(-z)
        return np.where(has_lower & has_upper, between, z * has_lower - z * has_upper).sum(axis=1)


def sized_by(name: str) -> tuple[str, ...]:
    """The one name in "e.std", the two in "corr(e,u)", or none in a parameter's."""
    found = re.fullmatch(r"(\w+)\.std|corr\((\w+),(\w+)\)", name)
    return tuple(filter(None, found.groups())) if found else ()


def in_dynare_order(
    lines: Mapping[str, Estimated], structure: Structure, observed: Sequence[str]
) -> dict[str, Estimated]:
    """Sizes of shocks, then of measurement errors, their correlations likewise, and parameters last."""
    ranks, pairs = {}, set()
    for name in lines:
        owners = sized_by(name)
        if not owners and name not in structure.parameters:
            is_size = name in structure.shocks or name in observed
            cause = (
                f"'{name}' is not a parameter; its size is `stderr {name}` in a file, or else \"{name}.std\""
            )
            raise InputError(cause if is_size else unknown("parameter", name, structure.parameters))
        for owner in owners:
            if owner in structure.variables and owner not in observed:
                raise InputError(f"{name} is that of a measurement error, but {owner} is not observed")
            if owner not in (*structure.shocks, *observed):
                raise InputError(unknown("shock or observable", owner, [*structure.shocks, *observed]))
        if len(owners) == 2:
            if len({owner in observed for owner in owners}) == 2 or owners[0] == owners[1]:
                raise InputError(f"{name} must be between two shocks, or between two measurement errors")
            if frozenset(owners) in pairs:
                raise InputError(f"the correlation of {owners[0]} and {owners[1]} is estimated twice")
            pairs.add(frozenset(owners))
        ranks[name] = 2 * len(owners) + (owners[0] in observed) if owners else 6
    return {name: lines[name] for name in sorted(lines, key=ranks.__getitem__)}


class _Given(options.Options):
    model_config = {"allow_inf_nan": True}  # noqa: RUF012
    prior: str
    mean: float = math.nan
    std: float = math.nan
    support: tuple[float, float] = (math.nan, math.nan)
    start: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


def given_lines(given: Any, structure: Structure) -> dict[str, Estimated]:
    """The argument `parameters` of `estimate`."""
    if not isinstance(given, Mapping) or not given:
        cause = (
            "'parameters' must map each name to (start, lower bound, upper bound), or to a table with a "
            "'prior'"
        )
        raise OptionError(cause, key=("parameters",))
    lines = {}
    for key, value in given.items():
        # TOML reads the key e.std as a table.
        is_nested = isinstance(value, Mapping) and key not in structure.parameters and [*value] == ["std"]
        name, value = (f"{key}.std", value["std"]) if is_nested else (str(key).replace(" ", ""), value)
        if not isinstance(value, Mapping):
            lines[name] = Estimated(*parsed_row(name, value))
            continue
        try:
            own = _Given.parse(value, f"parameter '{name}'")
        except OptionError as error:
            raise OptionError(error.cause, key=("parameters", *name.split("."), *error.key)) from None
        is_bare = own.prior == "uniform" and not own.model_fields_set & {"support", "mean"}
        ends = (own.lower, own.upper) if is_bare else own.support
        lines[name] = Estimated(own.start, own.lower, own.upper, own.prior, own.mean, own.std, *ends)
    return lines
