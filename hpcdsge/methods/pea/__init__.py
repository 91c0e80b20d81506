"""Parameterized expectations (den Haan and Marcet, 1990), over any number of replications."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from hpcdsge import resources
from hpcdsge.errors import ComputationError, ConvergenceError, OptionError, warn
from hpcdsge.methods.carried import Carried
from hpcdsge.methods.pea import replications, responses
from hpcdsge.methods.pea.fixed_point import Fit
from hpcdsge.methods.pea.guess import regressed
from hpcdsge.methods.pea.noise import assess_noise
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.pilot import piloted_start
from hpcdsge.methods.pea.sample import quadrature_rule
from hpcdsge.methods.pea.solution import PeaSolution
from hpcdsge.methods.pea.start import require_stationary, terms_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import assess
from hpcdsge.solution import Solution

__all__ = ["Options", "check", "restore", "solve", "splits"]

_COPIES = 4  # of the impulse responses in memory, while they are ranked and stored


def check(model: Model, options: Options, backend: Backend) -> None:
    """Raise an error if options conflict, if a state that matters has a unit root, or if memory is short."""
    if options.degree is not None and options.terms is not None:
        raise OptionError("give 'degree' or 'terms', not both", key=("terms",))
    if options.quadrature_nodes and not options.quadrature:
        raise OptionError("'quadrature_nodes' needs quadrature = true", key=("quadrature_nodes",))
    responding = responses.responding(model, options)
    responses.impulse(model, options)
    require_stationary(model, terms_of(model, options).used)

    exogenous = len(model.states) - model.structure.endogenous_state_count
    rows = (exogenous + 1) * (1 + len(quadrature_rule(model, options).weights)) + 2 * len(model.shocks.names)
    needed = 8.0 * rows * options.periods * min(backend.slots, options.replications)
    resources.require_memory(
        needed, backend.memory(), f"a sample of {options.periods:,} periods", "shorten it", "periods"
    )
    needed = 8.0 * _COPIES * responses.PATHS * options.replications * options.horizon * len(responding)
    remedy = "lower 'replications' or 'horizon', or name fewer 'variables'"
    resources.require_memory(needed, resources.memory(), "comparing the replications", remedy, "replications")


def splits(model: Model, options: Options) -> bool:
    return replications.is_worth_splitting(options)


def solve(model: Model, options: Options, backend: Backend, start: Solution | None = None) -> PeaSolution:
    """Solve a model by parameterized expectations.

    The conditional expectation of each integrand φ is approximated in monomials x of the states:

        E[φ' | s] ≈ ψ(s; q) = exp(q · x(s)),

    or by q · x(s) itself if φ need not be positive. The model is simulated under q, and a regression of the
    realised φ' on ψ gives new coefficients S(q). The solution is the fixed point q = S(q). By default, φ'
    is replaced by its mean over quadrature nodes, which takes the sampling noise out of the regression.

    Parameters
    ----------
    model : Model
    options : Options
        The polynomial, the sample, the iteration, and the choice among replications.
    backend : Backend
        Runs blocks of replications. One replication is never split.
    start : Solution, optional
        Its expectations give the coefficients that are tried first.

    Returns
    -------
    PeaSolution
        The replication nearest to the median, which also holds all the others.

    Raises
    ------
    ConvergenceError
        If no replication converges. If only some fail, there is a warning.

    Notes
    -----
    `fixed_point.fit` describes the iteration and its stopping rule.

    References
    ----------
    Den Haan and Marcet (1990), for the algorithm. Sánchez-Fuentes (2022), "Finite sample properties of
    parameterized expectations algorithm solutions; is the length so determinant?", for the replications.
    """
    # Workers have one BLAS thread, and more would round differently.
    with replications.thread_pools().limit(limits=1):
        initial = piloted_start(model, options)
        if start is not None and initial.coefficients.size:
            with suppress(ComputationError):  # a start whose paths explode is no guide
                initial = replace(initial, guess=regressed(Carried(start, model), options, initial))
        fits, processes = replications.fit_all(model, options, initial, backend)
    _report_failures(fits, options)
    if initial.stages == [1] and initial.form.is_term.sum() > 1:
        warn("no shock moves the states, so only constants were fitted: this is a first-order solution")
    solution = PeaSolution(model, options, initial.form, fits)
    solution.diagnostics.update(
        workers=processes,
        replications=len(fits),
        failed_replications=sum(bool(fit.failure) for fit in fits),
        selected_replication=solution.selected,
        iterations=fits[solution.selected].iterations,
    )
    assess(solution, remedy="a higher degree" if options.quadrature else "quadrature = true")
    if not options.quadrature and initial.coefficients.size:
        with replications.thread_pools().limit(limits=1):
            assess_noise(solution, initial)
    return solution


def restore(model: Model, options: Options, dataset: Dataset) -> PeaSolution:
    return PeaSolution.from_dataset(model, options, dataset)


def _report_failures(fits: Sequence[Fit], options: Options) -> None:
    """Warn if some replications failed, and raise ConvergenceError if all did."""
    failures = Counter(fit.failure for fit in fits if fit.failure)
    reasons = "; ".join(f"{reason} ({count})" for reason, count in failures.most_common())
    if failures.total() < len(fits):
        if failures:
            warn(f"{failures.total()} of {len(fits)} replications failed and cannot be selected: {reasons}")
        return
    cause = fits[0].failure if len(fits) == 1 else reasons
    advice = "Try more periods, another degree" + ("" if options.quadrature else ", or quadrature = true")
    if all(fit.iterations >= options.max_iterations for fit in fits):
        advice = f"It stopped at max_iterations = {options.max_iterations}"
    elif (share := max(fit.solved_share for fit in fits)) > 0:
        advice = f"It found one with the shocks cut to {share:.0%}, and larger ones may allow none. {advice}"
    elif options.accelerate:
        advice = f"Much smaller shocks fail too; check that their sizes are not in percent. {advice}"
    raise ConvergenceError(
        f"parameterized expectations did not converge, and found no equilibrium: {cause}. {advice}"
    )
