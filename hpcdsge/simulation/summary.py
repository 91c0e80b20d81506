"""Means across replications, and the standard error of any function of them, in memory that has a limit."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcdsge.numerics import Dataset, Floats, Ints

QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
ERROR = "_sampling_error"  # the end of the name of a figure's standard error
KEPT = 2000  # quantiles come from this many replications
FEWEST_GROUPS, _MOST_GROUPS, _GROUP_NUMBERS = 16, 512, 1_000_000

# From means over replications to the figures that are reported. All have a first axis, for several samples.
Figures = Callable[[Mapping[str, Floats]], Mapping[str, Floats]]


@dataclass(eq=False)
class Summary:
    """Sums of each statistic over the replications, which are dealt into groups in turn.

    For the statistics that are `tracked`, by default all, it also has the maxima, the roots of the sums of
    squares (Chan, Golub and LeVeque, 1979), and the first replications' own values, for quantiles.
    """

    periods: int
    tracked: Collection[str] | None = None
    requested: int = 0
    stable: int = 0  # paths that did not explode
    count: int = 0  # those of them on which the statistics are defined
    sums: dict[str, Floats] = field(default_factory=dict)
    norms: dict[str, Floats] = field(default_factory=dict)
    largest: dict[str, Floats] = field(default_factory=dict)
    kept: dict[str, list[Floats]] = field(default_factory=dict)
    pilot: "Summary | None" = None  # gives the standard errors, if there are too few replications here

    def add(self, requested: int, stable: int, by_path: Mapping[str, Floats]) -> None:
        new = len(next(iter(by_path.values())))
        if not self.sums:
            size = sum(int(np.prod(values.shape[1:])) for values in by_path.values())
            groups = min(max(_GROUP_NUMBERS // (size + 1), FEWEST_GROUPS), _MOST_GROUPS)
            self.sums = {name: np.zeros((groups, *values.shape[1:])) for name, values in by_path.items()}
            for name in by_path if self.tracked is None else self.tracked:
                shape = by_path[name].shape[1:]
                self.norms[name], self.largest[name] = np.zeros(shape), np.full(shape, np.nan)
                self.kept[name] = []
        for name in self.norms if new else ():
            values, mean = by_path[name], by_path[name].mean(axis=0)
            gap = mean - self.sums[name].sum(axis=0) / max(self.count, 1)
            between = gap * np.sqrt(self.count * new / (self.count + new))
            # Unlike a sum of squares, hypot neither overflows nor vanishes.
            self.norms[name] = np.hypot.reduce([self.norms[name], between, *(values - mean)])
            self.largest[name] = np.fmax(self.largest[name], values.max(axis=0))
            if self.count < KEPT:
                self.kept[name].append(values[: KEPT - self.count].copy())
        for name, sums in self.sums.items():
            for first in range(0, new, len(sums)):
                part = by_path[name][first : first + len(sums)]
                sums[(self.count + first + np.arange(len(part))) % len(sums)] += part
        self.requested, self.stable, self.count = (
            self.requested + requested,
            self.stable + stable,
            self.count + new,
        )

    @property
    def means(self) -> dict[str, Floats]:
        return {name: sums.sum(axis=0) / (self.count or np.nan) for name, sums in self.sums.items()}

    @np.errstate(all="ignore")
    def estimates(self, figures: Figures = dict) -> dict[str, Floats]:
        """Compute functions of the means, each with its standard error under its name and ERROR.

        The errors are the jackknife's, with one group of replications left out at a time. Replications are
        independent, so they allow for any persistence within a path.
        """
        found = figures({name: mean[None] for name, mean in self.means.items()})
        source = self.pilot or self
        factor = np.sqrt(source.count * source.periods / (self.count * self.periods or np.nan))
        errors = {name + ERROR: factor * error for name, error in source._jackknife(figures).items()}
        return {name: values[0] for name, values in found.items()} | errors

    def _jackknife(self, figures: Figures) -> dict[str, Floats]:
        groups = max(min(len(next(iter(self.sums.values()))), self.count), 1)
        others = self.count - (self.count - np.arange(groups) - 1) // groups - 1
        without = {
            name: ((sums.sum(axis=0) - sums[:groups]).T / others).T for name, sums in self.sums.items()
        }
        factor = np.sqrt(1 - 1 / groups) if groups > 1 else np.nan
        return {
            name: factor * np.hypot.reduce(values - values.mean(axis=0), initial=0)
            for name, values in figures(without).items()
        }

    def dataset(
        self,
        dimensions: Mapping[str, tuple[str, ...]],
        coords: Mapping[str, Any],
        spread: Sequence[str] = (),
        figures: Figures = dict,
    ) -> Dataset:
        """The `estimates` in `dimensions`, with `_spread` and `_quantiles` for the statistics in `spread`."""
        import xarray as xr  # not at the top, since every global solve imports this module

        found = self.estimates(figures)
        arrays = {
            name + end: (dims, found[name + end]) for end in ("", ERROR) for name, dims in dimensions.items()
        }
        for name in spread:
            dims, norm = dimensions[name], self.norms[name]
            arrays[f"{name}_spread"] = dims, norm / np.sqrt(self.count - 1 if self.count > 1 else np.nan)
            kept = np.concatenate(self.kept[name] or [found[name][None]])
            quantiles = np.moveaxis(np.quantile(kept, QUANTILES, axis=0), 0, -1)
            arrays[f"{name}_quantiles"] = (*dims, "quantile"), quantiles
        attributes = {**self.losses, "replications": self.requested, "periods": self.periods}
        return xr.Dataset(arrays, {**coords, **({"quantile": QUANTILES} if spread else {})}, attributes)

    @property
    def losses(self) -> dict[str, int]:
        return {"explosive_paths": self.requested - self.stable, "undefined_paths": self.stable - self.count}


def error_of_mean(values: Floats, replications: Ints) -> Floats:
    """The standard error of each mean of (rows, points), given each point's replication. NaN is left out."""
    _, labels = np.unique(replications, return_inverse=True)
    is_known, summary = np.isfinite(values), Summary(1, ())
    sums = np.zeros((labels.max() + 1, 2, len(values)))
    np.add.at(sums, labels, np.array([np.where(is_known, values, 0), is_known]).transpose(2, 0, 1))
    summary.add(len(sums), len(sums), {"sums": sums})
    return summary.estimates(lambda means: {"": means["sums"][:, 0] / means["sums"][:, 1]})[ERROR]


def replicate(
    summary: Summary,
    add: Callable[[range], None],
    first: int,
    most: int,
    shortfall: Callable[[Summary], float],
) -> float:
    """Add `first` replications, and then more, up to `most`, until the standard errors are small enough.

    `shortfall` is their largest ratio to what is wanted. Its last value is returned.
    """
    wanted = first
    while True:
        add(range(summary.requested, wanted))
        if not (ratio := shortfall(summary)) > 1 or wanted >= most:
            return ratio
        wanted = min(first * int(min(1.2 * ratio**2 * wanted, most) // first + 1), most)


def largest_ratio(errors: Floats, goals: Floats) -> float:
    """The largest of errors / goals, among those that are numbers."""
    with np.errstate(all="ignore"):
        ratios = errors / goals
    return float(ratios[np.isfinite(ratios)].max(initial=0))
