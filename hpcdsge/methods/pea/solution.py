"""The solution by parameterized expectations: one replication, with all the others beside it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdsge.errors import InputError
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.methods.integrals import Integrals
from hpcdsge.methods.pea import responses, selection
from hpcdsge.methods.pea.fixed_point import Fit
from hpcdsge.methods.pea.form import Form
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset, Floats
from hpcdsge.symbolic.printing import as_text

_CHUNK_NUMBERS = 1 << 16
_QUANTILES = [0.0, 0.025, 0.25, 0.5, 0.75, 0.975, 1.0]
_FORM = {
    "exponents": ("monomial", "state"),
    "is_term": ("monomial",),
    "in_logs": ("state",),
    "centre": ("state",),
    "scale": ("state",),
    "is_exponential": ("expectation",),
    "unit": ("expectation",),
}


class PeaSolution(PeriodSolution):
    """`fits` has every replication, and `selected` is the number of the one that this evaluates."""

    def __init__(
        self, model: Model, settings: Options, form: Form, fits: Sequence[Fit], selected: int | None = None
    ) -> None:
        expectations, system = closing_expectations(model, settings.expectations)
        self._integrals = Integrals(model, settings.expectations)
        self.fitted = expectations.fitted
        supplied = [item.symbol for item in (*self.fitted, *self._integrals.items)]
        super().__init__(model, system, supplied, expectations.symbols)
        self.settings, self.form, self.fits = settings, form, fits
        self.centred = np.array([fit.coefficients for fit in fits])
        kernel = model.structure.derived(
            (PeaSolution, form.key),
            lambda: Kernel([*system.states, *form.coefficients], form.values(system.states)),
        )
        self._polynomials = kernel.bind(model, form.symbols)
        self.selected = self._chosen() if selected is None else selected
        self._columns = self.centred[self.selected].reshape(-1, 1)  # for all points, or one for each

    def _chosen(self) -> int:
        converged = [number for number, fit in enumerate(self.fits) if not fit.failure]
        extremes = self.rankings[self.settings.select].extremes() if len(converged) > 1 else None
        return extremes[0] if extremes else converged[0]

    def rule(self, states: Floats) -> Floats:
        count = states.shape[1]
        values = np.empty((len(self.fitted) + len(self._integrals.items), count))
        exogenous = np.ascontiguousarray(states[self.model.structure.endogenous_state_count :])
        self._integrals.fill(exogenous, values[len(self.fitted) :])
        columns = np.broadcast_to(self._columns, (len(self._columns), count))
        size = max(_CHUNK_NUMBERS // (len(columns) + 1), 64)
        for first in range(0, count, size):
            part = slice(first, first + size)
            inputs = np.concatenate([states[:, part], columns[:, part]])
            values[: len(self.fitted), part] = self._polynomials(inputs)
        return values

    def outside(self, states: Floats) -> NDArray[np.bool_]:
        """It has no bounds, but no sample reaches six standard deviations from the steady state."""
        form = self.form
        with np.errstate(all="ignore"):
            distances = (np.where(form.in_logs, np.log(states.T), states.T) - form.centre) / form.scale
        return (~(np.abs(distances) <= 6) & form.exponents.any(axis=0) & (form.scale != 1)).T

    @property
    def coefficients(self) -> dict[str, dict[str, float]]:
        """For each fitted expectation, the coefficient of each term.

        They are in the papers' form, ψ = exp(Σ coefficient × term), with no exponential for an integrand
        that need not be positive. The keys are the integrand and the term, as text.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("hansen"), "pea", periods=2000, degree=1)
        >>> list(solution.coefficients["c(+1)^(-eta)*R(+1)"])
        ['1', 'log(k_lag)', 'log(z)']
        """
        names = self.form.term_names(self.model.states)
        rows = self.form.uncentred(self.centred[self.selected])
        return {
            as_text(item.integrand): dict(zip(names, row.tolist(), strict=True))
            for item, row in zip(self.fitted, rows, strict=True)
        }

    def replication(self, number: int) -> "PeaSolution":
        """Return the solution that another replication gives.

        Parameters
        ----------
        number : int
            Replications are numbered from 0.

        Returns
        -------
        Solution

        Raises
        ------
        InputError
            If there is no such replication, or if it failed.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("hansen"), "pea", periods=2000, replications=3, quadrature=True)
        >>> solution.replication(2).coefficients == solution.replication(0).coefficients
        False
        """
        if number not in range(len(self.fits)):
            raise InputError(f"there is no replication {number}: they run from 0 to {len(self.fits) - 1}")
        if failure := self.fits[number].failure:
            raise InputError(f"replication {number} has no solution: {failure}")
        other = PeaSolution(self.model, self.settings, self.form, self.fits, number)
        other.method, other.options = self.method, self.options
        return other

    @cached_property
    def responses(self) -> dict[str, Floats]:
        """The (replications, variables, periods) after each kind of shock."""
        together = PeaSolution(self.model, self.settings, self.form, self.fits, 0)
        together._columns = np.tile(self.centred.reshape(len(self.fits), -1).T, responses.PATHS)
        return responses.responses(self.model, self.settings, together.period)

    @cached_property
    def rankings(self) -> dict[str, selection.Ranking]:
        return selection.rankings(self.form.uncentred(self.centred), self.responses)

    def to_dataset(self) -> Dataset:
        """Return every replication, and their comparison, as a store keeps them.

        Returns
        -------
        xarray.Dataset
            `coefficients` (replication, expectation, term), each replication's impulse `response`, its
            `distance` from the median, the one `selected`, and more. docs/methods/pea.md lists the arrays.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("hansen"), "pea", degree=1, replications=5, quadrature=True)
        >>> solution.to_dataset()["coefficients"].shape
        (5, 1, 3)
        """
        import xarray as xr

        arrays, attrs = self.plain_arrays()
        return xr.Dataset(arrays, attrs=attrs)

    def plain_arrays(self) -> tuple[dict[str, tuple[Any, Any]], dict[str, Any]]:
        model, form, fits, options = self.model, self.form, self.fits, self.settings
        rankings, counts = self.rankings.values(), selection.counts_up_to(len(fits))
        paths = np.stack(list(self.responses.values()), axis=1)
        finite = paths[np.isfinite(paths).all(axis=(1, 2, 3))]
        response = ("kind", "variable", "period")
        arrays: dict[str, tuple[Any, Any]] = {
            "coefficients": (("replication", "expectation", "term"), form.uncentred(self.centred)),
            "iterations": ("replication", [fit.iterations for fit in fits]),
            "failure": ("replication", [fit.failure for fit in fits]),
            "response": (("replication", *response), paths),
            "band": (
                ("quantile", *response),
                np.quantile(finite if len(finite) else paths, _QUANTILES, axis=0),
            ),
            "distance": (("criterion", "replication"), [ranking.distances() for ranking in rankings]),
            "choice": (("criterion", "extreme"), [ranking.extremes() or (-1, -1) for ranking in rankings]),
            "error": (("criterion", "count", "extreme"), [ranking.errors(counts) for ranking in rankings]),
            "selected": ((), self.selected),
            "centred": (("replication", "expectation", "monomial"), self.centred),
            **{name: (dims, getattr(form, name)) for name, dims in _FORM.items()},
        }
        labels = {
            "replication": np.arange(len(fits)),
            "expectation": np.array([as_text(item.integrand) for item in self.fitted], str),
            "term": form.term_names(model.states),
            "state": np.array(model.states, str),
            "kind": list(responses.KINDS),
            "variable": list(responses.responding(model, options)),
            "period": np.arange(1, options.horizon + 1),
            "quantile": _QUANTILES,
            "criterion": list(self.rankings),
            "extreme": ["nearest", "farthest"],
            "count": counts,
        }
        shock = next(iter(responses.impulse(model, options)), "")
        axes = {name: (name, values) for name, values in labels.items()}
        return arrays | axes, {"shock": shock, "periods": options.periods}

    @classmethod
    def from_dataset(cls, model: Model, options: Options, dataset: Dataset) -> "PeaSolution":
        form = Form(**{name: dataset[name].values for name in _FORM})
        iterations, failures = (dataset[name].values.tolist() for name in ("iterations", "failure"))
        fits = list(map(Fit, dataset["centred"].values, iterations, failures))
        return cls(model, options, form, fits, int(dataset["selected"]))
