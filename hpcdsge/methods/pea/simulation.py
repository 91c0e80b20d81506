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
from hpcdsge.methods.pea.sample import STRETCHES, Sample
from hpcdsge.methods.pea.start import Start
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, leaves, shifted, substitute, symbol

_CHUNK = 32  # periods whose outputs stay in the cache until they are summed
_NUDGE = 1e-6
_HOPELESS = 0.2  # a pass ends once this share has no value, for searches that find no root are slow


class Sums(NamedTuple):
    """Weighted sums over observations, of the monomials x and of errors in the polynomials' units."""

    # (2, weightings, monomials, monomials): x times x', then times the next period's x'. There is one
    # weighting, or one for each expectation.
    moments: Floats
    errors: Floats  # (expectations, monomials): x times the error
    bounded: int  # observations left out because a state met its bound
    undefined: int  # and because the model has no value there


class Simulator:
    """Its kernel takes a period from what the last one left behind to what this one leaves.

    Inputs: the memory, the exogenous states, the integrals, the coefficients. Outputs: the next memory, the
    monomials, the fitted expectations, and the realised integrands of the last period's.
    """

    def __init__(self, model: Model, options: Options, start: Start) -> None:
        expectations, system = closing_expectations(model, options.expectations)
        fitted, integrals = expectations.fitted, expectations.integrated
        form, split = start.form, model.structure.endogenous_state_count
        realised = shifted([item.integrand for item in fitted], -1)
        self._stocks = start.used[start.used < split]
        stocks, exogenous = [system.states[row] for row in self._stocks], system.states[split:]
        lags = (leaf for leaf in leaves(*realised) if leaf.shift < 0 and leaf not in exogenous)
        memory = list(dict.fromkeys([*stocks, *lags]))

        def define() -> Kernel:
            closing = dict(zip((item.symbol for item in fitted), form.values(system.states), strict=True))
            first, *others = system.resolve([value / symbol(f"unit {i}") for i, value in enumerate(realised)])
            outputs = [
                *system.resolve([leaf.at(leaf.shift + 1) for leaf in memory]),
                *form.monomials(system.states),
                *form.relative_values(system.states),
                *(first + system.guard(), *others),
            ]
            roots = [Root(root.unknowns, tuple(substitute(root.residuals, closing))) for root in system.roots]
            inputs = [*memory, *exogenous, *(item.symbol for item in integrals), *form.coefficients]
            guesses = linear_guesses(system.roots, [*stocks, *exogenous, *expectations.symbols])
            starts = dict(zip(guesses, substitute(list(guesses.values()), closing), strict=True))
            return Kernel(inputs, substitute(outputs, closing), roots, starts)

        # Searches start from the steady state, which these coefficients give wherever the states are.
        steady_coefficients = np.zeros(form.shape)
        steady_coefficients[:, 0] = np.where(
            form.is_exponential, 0, [item.steady_value for item in fitted] / form.unit
        )
        symbols: dict[Expr, float] = dict(zip(form.coefficients, steady_coefficients.ravel(), strict=True))
        kernel = model.structure.derived((Simulator, system, *memory, *realised, form.key), define)
        self._kernel = kernel.bind(model, symbols | form.symbols | expectations.symbols)

        self._form, self._is_relative = form, options.errors == "relative"
        self._remembered, self._bounds = len(memory), dict[float, Floats]()
        self._at_rest = np.array(
            [
                *map(model.steady_value, memory),
                *model.steady_state_point[split:],
                *(item.steady_value for item in integrals),
            ]
        )
        self.sample = Sample(model, options, start.warm_up)

    def sums(self, coefficients: Floats, reach: float) -> Sums:
        """Over the sample last drawn, with stocks held within `reach` deviations of the steady state."""
        (count, size), kernel, sample = coefficients.shape, self._kernel, self.sample
        moments = np.zeros((2, 1 if self._is_relative else count, size, size))
        errors = np.zeros((count, size))
        lost = _simulate(
            *(kernel.address, kernel.constants, np.concatenate([self._at_rest, coefficients.ravel()])),
            *(self._bounds_at(reach), sample.given, sample.weights, sample.is_observed),
            *(self._form.is_exponential, self._is_relative, moments, errors),
        )
        return Sums(moments, errors, *lost)

    def _bounds_at(self, reach: float) -> Floats:
        if reach not in self._bounds:
            form, rows = self._form, self._stocks
            edges = form.centre[rows] + np.outer([-reach, reach], form.scale[rows])
            bounds = self._bounds[reach] = np.tile([[-np.inf], [np.inf]], self._remembered)
            bounds[:, : len(rows)] = np.where(form.in_logs[rows], np.exp(np.minimum(edges, 700)), edges)
        return self._bounds[reach]

    def feedback(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """How the integrands respond, in the steady state, to today's polynomials and to tomorrow's."""
        count, size = self._form.shape
        rest = np.concatenate([self._at_rest, coefficients.ravel()])
        today, tomorrow = np.tile(rest[:, None], (2, 1, 1 + 2 * count))
        constants = len(rest) - coefficients.size + size * np.arange(count)
        today[constants, 1 + np.arange(count)] += _NUDGE
        tomorrow[constants, 1 + count + np.arange(count)] += _NUDGE
        tomorrow[: self._remembered] = self._kernel(today)[: self._remembered]
        integrands = self._kernel(tomorrow)[-count:]
        slopes = np.nan_to_num(integrands[:, 1:] - integrands[:, :1]) / _NUDGE
        return slopes[:, :count], slopes[:, count:]


@njit(cache=True, nogil=True, error_model="numpy")
def _simulate(
    address: int,
    constants: Floats,
    steady_value: Floats,
    bounds: Floats,
    given: Floats,
    node_weights: Floats,
    is_observed: NDArray[np.bool_],
    is_exponential: NDArray[np.bool_],
    is_relative: bool,
    moments: Floats,
    errors: Floats,
) -> tuple[int, int]:
    """Add to the last two arrays, and count the observations lost. `steady_value` has the first inputs."""
    remembered, (count, size), steps = bounds.shape[1], errors.shape, given.shape[2] // STRETCHES
    fitted, realised = remembered + size, remembered + size + count
    inputs, expected = np.empty((len(steady_value), STRETCHES)), np.empty((count, STRETCHES))
    for row in range(len(steady_value)):
        for lane in range(STRETCHES):
            inputs[row, lane] = steady_value[row]
    # Period after period, each a run of lanes. The first run is the last period of the chunk before.
    outputs = np.zeros((realised + count, (_CHUNK + 1) * STRETCHES))
    was_bounded, work = np.zeros(outputs.shape[1], np.bool_), np.empty((count + 2, _CHUNK * STRETCHES))
    bounded = undefined = place = 0
    for t in range(steps):
        now = outputs[:, place:]
        for node in range(len(node_weights) if t else 0, -1, -1):
            for row in range(given.shape[1]):
                source = given[node, row, t * STRETCHES :]
                for lane in range(STRETCHES):
                    inputs[remembered + row, lane] = source[lane]
            run(address, constants, inputs, now, STRETCHES)
            for i in range(count if t and len(node_weights) else 0):
                for lane in range(STRETCHES):
                    if node:
                        before = expected[i, lane] if node < len(node_weights) else 0.0
                        expected[i, lane] = before + node_weights[node - 1] * now[realised + i, lane]
                    else:
                        now[realised + i, lane] = expected[i, lane]

        for lane in range(STRETCHES):
            was_bounded[place + lane] = False
        for row in range(remembered):
            low, high, strays = bounds[0, row], bounds[1, row], False
            for lane in range(STRETCHES):
                value = inputs[row, lane] = outputs[row, place + lane]
                strays |= (value < low) | (not value <= high)
            for lane in range(STRETCHES if strays else 0):
                value = inputs[row, lane]
                # Held on its bound, a path may stay there, and tell the regression nothing more.
                if value < low or value > high:
                    inputs[row, lane], was_bounded[place + lane] = steady_value[row], True
                elif value != value:
                    inputs[row, lane], outputs[fitted, place + lane] = steady_value[row], np.nan

        if place == _CHUNK * STRETCHES or t == steps - 1:
            first = t * STRETCHES - place
            lost = _add_up(
                *(outputs[remembered:], place, is_observed[first:], was_bounded, is_exponential, is_relative),
                *(work, moments, errors),
            )
            bounded, undefined = bounded + lost[0], undefined + lost[1]
            if undefined > _HOPELESS * steps * STRETCHES:
                errors[0, 0] = np.nan
                break
            for lane in range(STRETCHES):
                was_bounded[lane] = was_bounded[place + lane]
                for row in range(remembered, realised):
                    outputs[row, lane] = outputs[row, place + lane]
            place = 0
        place += STRETCHES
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
    """Sum over the first `points` of (monomials, fitted, realised). The next period is a run of lanes on."""
    count, size = errors.shape
    kept, weighted = work[count], work[count + 1]
    for p in range(points):
        kept[p] = is_observed[p] & (not was_bounded[p])
    for i in range(count):
        for p in range(points):
            value = series[size + i, p]
            error = (series[size + count + i, p + STRETCHES] - value) / (value if is_exponential[i] else 1.0)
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
                    later += weighted[p] * series[b, p + STRETCHES]
                moments[0, i, a, b] += total
                moments[1, i, a, b] += later
    return bounded, undefined - bounded
