"""One pass of the algorithm: simulate under given coefficients, and sum what the regression needs."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hpcdsge.kernels.calling import run
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.kernels.newton import Root, linear_guesses
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.sample import SEGMENTS, Sample
from hpcdsge.methods.pea.start import Start
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.piecewise import Lines, integrate
from hpcdsge.symbolic.expression import Expr, leaves, shifted, shock, substitute, symbol

_CHUNK = 32  # periods whose outputs stay in the cache until they are summed
_STEP = 1e-6  # of the finite differences in `feedback`
_MOST_UNDEFINED = 0.2  # share of the observations; a pass ends there, as failed root searches are slow


class Sums(NamedTuple):
    """The regression's weighted sums, of the monomials x and of the errors in the polynomials' units."""

    # (2, weightings, monomials, monomials): Σ xₜ xₜᵀ and Σ xₜ xₜ₊₁ᵀ. There is one weighting for relative
    # errors, and one for each expectation for absolute errors.
    moments: Floats
    errors: Floats  # (expectations, monomials): x times the error
    bounded: int  # observations left out because a state met its bound
    undefined: int  # observations left out because the model is not defined there


class Simulator:
    """Simulates one sample under given coefficients, with a kernel that advances one period.

    The kernel's inputs are the lagged values that a period needs, the exogenous states, the integrals and
    the coefficients. Its outputs are the next lagged values, the monomials, the fitted expectations ψ, and
    the realised integrands φ of the previous period's expectations, followed by the quadrature rule's gaps.
    """

    def __init__(self, model: Model, options: Options, start: Start) -> None:
        expectations, system = closing_expectations(model, options.expectations)
        fitted, integrals = expectations.fitted, expectations.integrated
        form, split = start.form, model.structure.endogenous_state_count
        self.sample = Sample(model, options, start.burn_in)
        realised, gaps = shifted([item.integrand for item in fitted], -1), shifted(self.sample.rule.gaps, -1)
        self._endogenous = start.used[start.used < split]
        endogenous, exogenous = [system.states[row] for row in self._endogenous], system.states[split:]
        earlier = (leaf for leaf in leaves(*realised, *gaps) if leaf.shift < 0 and leaf not in exogenous)
        lagged = list(dict.fromkeys([*endogenous, *earlier]))
        drawn = [shock(name) for name in model.shocks.names if gaps]

        def define() -> Kernel:
            closing = dict(zip((item.symbol for item in fitted), form.values(system.states), strict=True))
            first, *others = system.resolve([value / symbol(f"unit {i}") for i, value in enumerate(realised)])
            outputs = [
                *system.resolve([leaf.at(leaf.shift + 1) for leaf in lagged]),
                *form.monomials(system.states),
                *form.relative_values(system.states),
                *(first + system.guard(), *others, *system.resolve(gaps)),
            ]
            roots = [Root(root.unknowns, tuple(substitute(root.residuals, closing))) for root in system.roots]
            inputs = [*lagged, *exogenous, *(item.symbol for item in integrals), *drawn, *form.coefficients]
            guesses = linear_guesses(system.roots, [*endogenous, *exogenous, *expectations.symbols])
            starts = dict(zip(guesses, substitute(list(guesses.values()), closing), strict=True))
            return Kernel(inputs, substitute(outputs, closing), roots, starts)

        # Root searches start from the steady state. These coefficients give it, whatever the states.
        steady_coefficients = np.zeros(form.shape)
        steady_coefficients[:, 0] = np.where(
            form.is_exponential, 0, [item.steady_value for item in fitted] / form.unit
        )
        symbols: dict[Expr, float] = dict(zip(form.coefficients, steady_coefficients.ravel(), strict=True))
        kernel = model.structure.derived((Simulator, system, *lagged, *realised, *gaps, form.key), define)
        self._kernel = kernel.bind(model, symbols | form.symbols | expectations.symbols)

        self._form, self._is_relative = form, options.errors == "relative"
        self._carried, self._bounds = len(lagged), dict[float, Floats]()
        self._steady = np.array(
            [
                *map(model.steady_value, lagged),
                *model.steady_state_point[split:],
                *(item.steady_value for item in integrals),
                *map(model.steady_value, drawn),
            ]
        )

    def sums(self, coefficients: Floats, width: float) -> Sums:
        """Simulate the sample last drawn, with moving bounds `width` standard deviations either way."""
        (count, size), kernel, sample = coefficients.shape, self._kernel, self.sample
        moments = np.zeros((2, 1 if self._is_relative else count, size, size))
        errors = np.zeros((count, size))
        lost = _simulate(
            *(kernel.address, kernel.constants, np.concatenate([self._steady, coefficients.ravel()])),
            *(
                self._bounds_at(width),
                sample.given,
                sample.rule.weights,
                sample.rule.lines,
                sample.is_observed,
            ),
            *(self._form.is_exponential, self._is_relative, moments, errors),
        )
        return Sums(moments, errors, *lost)

    def _bounds_at(self, width: float) -> Floats:
        """The (2, lagged values) lower and upper bounds. Only endogenous states have finite ones."""
        if width not in self._bounds:
            form, rows = self._form, self._endogenous
            edges = form.centre[rows] + np.outer([-width, width], form.scale[rows])
            bounds = self._bounds[width] = np.tile([[-np.inf], [np.inf]], self._carried)
            bounds[:, : len(rows)] = np.where(form.in_logs[rows], np.exp(np.minimum(edges, 700)), edges)
        return self._bounds[width]

    def feedback(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The integrands' Jacobians in today's polynomials and in tomorrow's, at the steady state."""
        count, size = self._form.shape
        steady = np.concatenate([self._steady, coefficients.ravel()])
        today, tomorrow = np.tile(steady[:, None], (2, 1, 1 + 2 * count))
        constants = len(steady) - coefficients.size + size * np.arange(count)
        today[constants, 1 + np.arange(count)] += _STEP
        tomorrow[constants, 1 + count + np.arange(count)] += _STEP
        tomorrow[: self._carried] = self._kernel(today)[: self._carried]
        integrands = self._kernel(tomorrow)[self._carried + size + count :][:count]
        jacobian = np.nan_to_num(integrands[:, 1:] - integrands[:, :1]) / _STEP
        return jacobian[:, :count], jacobian[:, count:]


@njit(cache=True, nogil=True, error_model="numpy")
def _simulate(
    address: int,
    constants: Floats,
    steady: Floats,
    bounds: Floats,
    given: Floats,
    node_weights: Floats,
    lines: Lines,
    is_observed: NDArray[np.bool_],
    is_exponential: NDArray[np.bool_],
    is_relative: bool,
    moments: Floats,
    errors: Floats,
) -> tuple[int, int]:
    """Add to `moments` and `errors`, and count the observations left out. `steady` starts the inputs."""
    carried, (count, size), steps = bounds.shape[1], errors.shape, given.shape[2] // SEGMENTS
    fitted, realised = carried + size, carried + size + count
    inputs = np.empty((len(steady), SEGMENTS))
    at_nodes = np.empty((count + len(lines.axes), len(node_weights), SEGMENTS))
    for row in range(len(steady)):
        for lane in range(SEGMENTS):
            inputs[row, lane] = steady[row]
    # Each period takes SEGMENTS columns. The first period is the last one of the chunk before.
    outputs = np.zeros((realised + len(at_nodes), (_CHUNK + 1) * SEGMENTS))
    was_bounded, work = np.zeros(outputs.shape[1], np.bool_), np.empty((count + 2, _CHUNK * SEGMENTS))
    bounded = undefined = place = 0
    for t in range(steps):
        now = outputs[:, place:]
        for node in range(len(node_weights) if t else 0, -1, -1):
            for row in range(given.shape[1]):
                source = given[node, row, t * SEGMENTS :]
                for lane in range(SEGMENTS):
                    inputs[carried + row, lane] = source[lane]
            run(address, constants, inputs, now, SEGMENTS)
            for i in range(len(at_nodes) if node else 0):
                for lane in range(SEGMENTS):
                    at_nodes[i, node - 1, lane] = now[realised + i, lane]
        if t and len(node_weights):
            integrate(lines, node_weights, at_nodes, now[realised : realised + count, :SEGMENTS])

        for lane in range(SEGMENTS):
            was_bounded[place + lane] = False
        for row in range(carried):
            low, high, is_outside = bounds[0, row], bounds[1, row], False
            for lane in range(SEGMENTS):
                value = inputs[row, lane] = outputs[row, place + lane]
                is_outside |= (value < low) | (not value <= high)
            for lane in range(SEGMENTS if is_outside else 0):
                value = inputs[row, lane]
                # Restart from the steady state: a path held on its bound might stay there for good.
                if value < low or value > high:
                    inputs[row, lane], was_bounded[place + lane] = steady[row], True
                elif value != value:
                    inputs[row, lane], outputs[fitted, place + lane] = steady[row], np.nan

        if place == _CHUNK * SEGMENTS or t == steps - 1:
            first = t * SEGMENTS - place
            lost = _add_up(
                *(outputs[carried:], place, is_observed[first:], was_bounded, is_exponential, is_relative),
                *(work, moments, errors),
            )
            bounded, undefined = bounded + lost[0], undefined + lost[1]
            if undefined > _MOST_UNDEFINED * steps * SEGMENTS:
                errors[0, 0] = np.nan
                break
            for lane in range(SEGMENTS):
                was_bounded[lane] = was_bounded[place + lane]
                for row in range(carried, realised):
                    outputs[row, lane] = outputs[row, place + lane]
            place = 0
        place += SEGMENTS
    return bounded, undefined


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _add_up(
    series: Floats,
    points: int,
    is_observed: NDArray[np.bool_],
    was_bounded: NDArray[np.bool_],
    is_exponential: NDArray[np.bool_],
    is_relative: bool,
    work: Floats,
    moments: Floats,
    errors: Floats,
) -> tuple[int, int]:
    """Sum over `points` columns of rows (monomials, ψ, φ). The next period is SEGMENTS columns on."""
    count, size = errors.shape
    kept, weighted = work[count], work[count + 1]
    for p in range(points):
        kept[p] = is_observed[p] & (not was_bounded[p])
    for i in range(count):
        for p in range(points):
            value = series[size + i, p]
            error = (series[size + count + i, p + SEGMENTS] - value) / (value if is_exponential[i] else 1.0)
            is_finite = abs(error) < np.inf
            work[i, p], kept[p] = error if is_finite else 0.0, kept[p] if is_finite else 0.0
    bounded = undefined = 0
    for p in range(points):
        bounded += is_observed[p] & was_bounded[p]
        undefined += is_observed[p] & (kept[p] == 0)

    for i in range(count):
        is_weighted = is_exponential[i] and not is_relative
        for a in range(size):
            total = 0.0
            for p in range(points):
                weight = series[size + i, p] ** 2 if is_weighted else 1.0
                weighted[p] = weight * series[a, p] if kept[p] else 0.0
                total += weighted[p] * work[i, p]
            errors[i, a] += total
            for b in range(size if i < moments.shape[1] else 0):
                total = later = 0.0
                for p in range(points):
                    total += weighted[p] * series[b, p]
                    later += weighted[p] * series[b, p + SEGMENTS]
                moments[0, i, a, b] += total
                moments[1, i, a, b] += later
    return bounded, undefined - bounded
