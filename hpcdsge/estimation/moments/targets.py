"""The values that the model is to match, and their sampling covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.estimation.moments.options import Options
from hpcdsge.estimation.moments.statistics import FAMILIES, Statistic, family, parse_statistic
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats


@dataclass(frozen=True, eq=False)
class Data:
    """The data set that targets were measured on."""

    observables: list[str]
    sample: str  # its first and last dates
    influence: Floats  # (statistics, periods); see `Sample.influence`
    newey_west_lags: int

    @property
    def observations(self) -> int:
        return self.influence.shape[1]


@dataclass(frozen=True, eq=False)
class Targets:
    statistics: list[Statistic]
    values: Floats
    scales: Floats  # what the first step divides each gap by: its standard error, if that is known
    has_std_errors: bool
    covariance: Floats | None
    notes: list[str]
    data: Data | None = None  # a table of targets has none

    @property
    def observations(self) -> int:
        return self.data.observations if self.data else 0


def statistics_named(
    model: Model, options: Options, option: str, words: Sequence[str], variables: Sequence[str]
) -> list[Statistic]:
    """The distinct statistics that `words` name. A family's name stands for those of all `variables`."""
    lags = range(1, options.lags + 1) if isinstance(options.lags, int) else options.lags
    found: list[Statistic] = []
    for word in words:
        if word in FAMILIES:
            found += family(word, variables, lags, options.centred)
        elif "(" not in word:
            raise OptionError(unknown("family of moments", word, FAMILIES), key=(option,))
        else:
            try:
                found.append(parse_statistic(word, model))
            except InputError as error:
                raise OptionError(f"in '{option}': {error.cause}", key=(option,)) from None
    return list({statistic.key: statistic for statistic in found}.values())


def drop_excluded(
    model: Model, options: Options, statistics: list[Statistic], variables: Sequence[str]
) -> list[Statistic]:
    """Remove the statistics that the option `without` names."""
    keys = {statistic.key for statistic in statistics}
    for word in options.without:
        excluded = {s.key for s in statistics_named(model, options, "without", [word], variables)}
        if not any(statistic.key in excluded for statistic in statistics):
            raise OptionError(f"'without' names {word}, which is not among the moments", key=("without",))
        keys -= excluded
    if not keys:
        raise OptionError("no moment is left to match", key=("without" if options.without else "moments",))
    return [statistic for statistic in statistics if statistic.key in keys]
