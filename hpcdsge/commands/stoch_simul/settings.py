"""The options of `stoch_simul`, with Dynare's defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hpcdsge.commands.call import Call
from hpcdsge.errors import OptionError
from hpcdsge.model.linearisation import is_linear
from hpcdsge.model.model import Model
from hpcdsge.numerics.filters import BAXTER_KING_LEADS
from hpcdsge.simulation.measuring import Measuring, filter_of

_HONOURED = """order pruning loglinear periods drop replic irf irf_shocks relative_irf ar hp_filter
    one_sided_hp_filter bandpass_filter bandpass hp_ngrid filtered_theoretical_moments_grid nomoments
    moments nocorr corr nofunctions functions nodecomposition conditional_variance_decomposition
    contemporaneous_correlation"""
# They choose among algorithms that give the same solution.
_ALGORITHMS = """k_order_solver dr dr_algo aim_solver sylvester lyapunov dr_cycle_reduction_tol
    dr_logarithmic_reduction_tol dr_logarithmic_reduction_maxiter sylvester_fixed_point_tol
    lyapunov_fixed_point_tol lyapunov_doubling_tol dr_display_tol"""
OPTIONS = {*_HONOURED.split(), *_ALGORITHMS.split()}


@dataclass(frozen=True)
class Settings:
    variables: list[str]
    order: int
    pruning: bool
    is_loglinear: bool
    measuring: Measuring
    periods: int  # of the simulated path, the dropped ones included; 0 for the moments of the population
    drop: int
    history: Mapping[tuple[str, int], float]  # where that path starts
    has_moments: bool
    has_shares: bool
    lags: int
    horizons: list[int]
    irf: int
    irf_shocks: list[str]
    is_relative: bool
    replications: int

    @classmethod
    def of(cls, call: Call) -> Settings:
        periods, drop = call.count("periods", 0), call.count("drop", 100)
        measuring, lags = _measuring(call), call.count("ar", 5, most=1000)
        has_moments = not call.flag("nomoments")
        least = lags + 3 + 2 * BAXTER_KING_LEADS * bool(measuring.bandpass_filter)
        if periods and has_moments and periods < drop + least:
            raise call.error(f"periods must be at least {drop + least}, since the first {drop} are dropped")
        horizons = sorted(set(call.numbers("conditional_variance_decomposition")))
        if not all(each == int(each) and 1 <= each <= 100_000 for each in horizons):
            raise call.error("conditional_variance_decomposition takes whole numbers of periods, from 1")
        return cls(
            call.variables,
            call.count("order", 2, 1, 60),
            call.flag("pruning"),
            call.flag("loglinear"),
            measuring,
            periods,
            drop,
            call.command.calibration.histval if periods else {},
            has_moments,
            has_moments and not call.flag("nodecomposition"),
            lags,
            [*map(int, horizons)],
            call.count("irf", 40, most=100_000),
            call.among(call.names("irf_shocks"), "shock", call.file.structure.shocks),
            call.flag("relative_irf"),
            call.count("replic", 50),
        )

    def for_model(self, model: Model) -> Settings:
        """A linear model has no higher terms."""
        return replace(self, order=1) if self.order > 1 and is_linear(model) else self


def _measuring(call: Call) -> Measuring:
    given: dict[str, Any] = {name: call.number(name) or None for name in ("hp_filter", "one_sided_hp_filter")}
    if call.flag("bandpass.indicator"):
        given["bandpass_filter"] = call.numbers("bandpass.passband") or (6, 32)
        # The filter's edges fall between Dynare's frequencies, so only the same grid gives its numbers.
        given["frequencies"] = call.count("filtered_theoretical_moments_grid", 512, 4, 1_000_000)
    try:
        filter_of(measuring := Measuring.parse({"logs": call.flag("loglinear"), **given}, "the"))
    except OptionError as error:
        raise call.error(error.cause) from None
    return measuring
