"""Sims's eigenvector method: the linearised model's stability conditions close the nonlinear one."""

from pydantic import Field

from hpcdsge import options as base
from hpcdsge.errors import OptionError
from hpcdsge.methods.eigen.canonical import CanonicalForm, canonical_form
from hpcdsge.methods.eigen.conditions import Decomposition, decompose
from hpcdsge.methods.eigen.solution import EigenSolution
from hpcdsge.methods.integrals import Integrals
from hpcdsge.methods.linear.kinks import warn_of_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.lookup import variable_positions
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import leaves


class Options(base.Options):
    logs: bool | list[str] = False
    variables: list[str] | None = None
    growth_bound: float | str = 1.0
    expectations: list[str] = Field(default_factory=list)
    integrate: bool = False


def check(model: Model, options: Options, backend: Backend) -> None:
    known = dict.fromkeys([*model.structure.all_variables, *model.states])
    variable_positions(options.variables, list(known))
    _growth_bound(model, options)
    _form(model, options)


def splits(model: Model, options: Options) -> bool:
    return False


def solve(model: Model, options: Options, backend: Backend) -> EigenSolution:
    """Solve a model by the eigenvector method.

    1. Replace each conditional expectation by a variable W, and linearise (`canonical_form`):

           Γ₀ y = Γ₁ y(−1) + Ψ ε + Π η,

       where ε are the shocks and η the expectation errors.
    2. Find the stability conditions, the linear restrictions that keep y off the unstable roots, and solve
       them for W (`decompose`).
    3. Each period, solve the model's nonlinear equations with that W (`EigenSolution`).

    Parameters
    ----------
    model : Model
    options : Options
        `logs`, `variables`, `growth_bound`, `expectations` and `integrate`: see docs/methods/eigen.md.
    backend : Backend
        Not used.

    Returns
    -------
    EigenSolution

    Raises
    ------
    StabilityError
        If the linearised model has no stable solution, or many, or is singular.
    ComputationError
        If the conditions and the equations without an expectation do not determine a period's variables.

    References
    ----------
    Novales, Domínguez, Pérez and Ruiz (1998), ICAE working paper 9808. Sims (2002).
    """
    form = _form(model, options)
    solution = _solution(form, decompose(form, _growth_bound(model, options)), options)
    warn_of_kinks(model.structure, "eigen")
    return solution


def restore(model: Model, options: Options, dataset: Dataset) -> EigenSolution:
    eigenvalues = dataset["eigenvalue_real"].values + 1j * dataset["eigenvalue_imaginary"].values
    decomposition = Decomposition(eigenvalues, dataset["forecasts"].values, dataset["error_map"].values)
    return _solution(_form(model, options), decomposition, options)


def _form(model: Model, options: Options) -> CanonicalForm:
    return canonical_form(model, options.logs, tuple(options.expectations))


def _solution(form: CanonicalForm, decomposition: Decomposition, options: Options) -> EigenSolution:
    integrals = Integrals(form.deviations.model, tuple(options.expectations)) if options.integrate else None
    return EigenSolution(form, decomposition, options.variables, integrals)


def _growth_bound(model: Model, options: Options) -> float:
    bound = options.growth_bound
    if isinstance(bound, str):
        expression = model.expression(bound, "growth_bound")
        if any(leaf.is_dated for leaf in leaves(expression)):
            raise OptionError(f"growth_bound '{bound}' may hold parameters only", key=("growth_bound",))
        bound = float(evaluate([expression], model.steady_value)[0])
    if not 0 < bound < float("inf"):
        cause = f"growth_bound is a gross rate, such as 1 or beta^(-1/2), and cannot be {bound:.6g}"
        raise OptionError(cause, key=("growth_bound",))
    return bound
