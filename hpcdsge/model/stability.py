"""What to tell the author of a model whose linearisation has no unique stable solution."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hpcdsge.errors import StabilityError, listed
from hpcdsge.model.determinacy import thresholds
from hpcdsge.model.model import Model
from hpcdsge.model.spelling import spelt_leads, spelt_out
from hpcdsge.model.steady.diagnosis import placed
from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import balance
from hpcdsge.numerics.saddle_path import STABLE_MODULUS, Verdict
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves

LISTED = 30

_CAUSES = {
    "indeterminate": (
        "indeterminacy: the model has many stable solutions",
        "A stock that is chosen a period ahead must be dated k(-1) where it is used and k where it is "
        "chosen, or be declared in predetermined_variables; and a process is written z = rho*z(-1) + e, "
        "without a lead.",
        "If the timing is right, a policy rule may respond too weakly.",
    ),
    "explosive": (
        "the model has no stable solution",
        "A variable that should jump may be dated a period too early, as x and x(-1) in place of x(+1) and "
        "x.",
        "If the timing is right, look for a process or a debt whose own coefficient exceeds one.",
    ),
    "rank": (
        "the rank condition fails: the model has no stable solution from most starting states",
        "The counts agree by accident: one part of the model explodes, and another, which cannot offset it, "
        "is indeterminate.",
        "Check the timing of each stock and process.",
    ),
}


def blanchard_kahn_error(
    model: Model,
    verdict: Verdict,
    eigenvalues: np.ndarray,
    forward: Sequence[str],
    faulty: Sequence[Equation],
    solve: Callable[[Model], object],
) -> StabilityError:
    """`faulty` are the equations of the blocks that fail, and `solve` is to try other parameters with."""
    moduli = np.abs(eigenvalues)
    nearest_to_one = np.sort(moduli[np.argsort(np.abs(np.log(moduli + 1e-300)))[:LISTED]])
    which = "moduli" if len(moduli) <= LISTED else f"the {LISTED} moduli nearest to 1, of {len(moduli)}"
    lines = [
        f"{_CAUSES[verdict][0]} (Blanchard-Kahn: {(moduli >= STABLE_MODULUS).sum()} eigenvalue(s) outside "
        f"the unit circle for {len(forward)} forward-looking variable(s))",
        f"  eigenvalues ({which}): {', '.join(f'{modulus:.6g}' for modulus in nearest_to_one)}",
        f"  forward-looking: {spelt_leads(model.structure, forward)}",
    ]
    if len(faulty) < len(model.structure.equations):
        lines.append(f"  the fault lies in: {listed(map(placed, faulty))}")
    error = StabilityError("\n".join(lines))
    error.is_explosive, error.eigenvalues = verdict == "explosive", eigenvalues
    error.advice = partial(_advice, model, verdict, faulty, solve)
    return error


def _advice(
    model: Model, verdict: Verdict, faulty: Sequence[Equation], solve: Callable[[Model], object]
) -> str:
    """Moving a variable's dates changes no root, so it always mends the count. Only the form can tell."""
    suspects = [found for each in faulty for found in _mistimed(model, each, verdict)]
    # Alone, pi(+1) = phi*pi may be a process that is dated ahead, or a rule put into Fisher's equation.
    is_mistimed = any(is_certain for _, is_certain in suspects)
    found = [] if is_mistimed and len(faulty) > 1 else thresholds(model, faulty, solve)
    timing = "; ".join(words for words, _ in suspects[:LISTED])
    weak = [it for it in found if it.is_in_rule and abs(it.value) > abs(model.parameters[it.parameter])]
    lines = [words for each in faulty if verdict != "explosive" for words in _divergent_sum(model, each)]
    if weak and verdict == "indeterminate" and not is_mistimed:
        lines.append(f"A policy rule is passive: {placed(weak[0].equation)} responds too weakly.")
        lines.append(f"If that is not it, check the dates: {timing}." if timing else "No date need change.")
    elif timing:
        lines += [f"likely timing mistake: {timing}", _CAUSES[verdict][1]]
    elif not lines and not found:
        lines.append(" ".join(["No equation has the usual look of a wrong date.", *_CAUSES[verdict][1:]]))
    for name, value, equation, _ in found:
        now = model.parameters[name]
        lines.append(
            f"{'If the dates are right, there' if is_mistimed else 'There'} is one stable solution once "
            f"{name}, in {equation.name}, is "
            f"{'above' if value > now else 'below'} {float(f'{value:.4g}'):g}; it is {now:g}."
        )
    return spelt_out(model.structure, "".join(f"\n  {line}" for line in lines))


def _mistimed(model: Model, equation: Equation, verdict: Verdict) -> Iterator[tuple[str, bool]]:
    """Words on an equation that looks a period off, and whether nothing else would be written that way."""
    lagged = {state.leaf.name for state in model.structure.states if state.leaf.shift < 0}
    for today, other, weight in _own_weights(model, equation, -1 if verdict == "explosive" else 1):
        words = f"{placed(equation)} sets {other} from {today}"
        is_set = other in leaves(equation.left) and today not in leaves(equation.left)
        if verdict == "explosive":
            if _is_alone(other, equation) and abs(weight) > 1 - 1e-9:
                yield words, is_set
        elif today.name not in lagged and not _is_alone(today, equation):
            # A stock or a process decays, which a price or a marginal utility solved forward does not.
            is_only_lead = (
                sum(leaf.shift > 0 and leaf.name in model.variables for leaf in equation.dated) == 1
            )
            if abs(weight) > 1 + 1e-9 and (is_only_lead or _is_alone(other, equation)):
                yield words, is_set
            elif is_set and is_only_lead and abs(weight) < 1 - 1e-9:
                yield words, False


def _divergent_sum(model: Model, equation: Equation) -> Iterator[str]:
    for today, _, weight in _own_weights(model, equation, 1):
        if _is_alone(today, equation) and weight > 1 + 1e-9:
            level = model.steady_values[today.name]
            pole = f"; its steady state of {level:.6g} lies past the pole" * (level < 0)
            yield (
                f"{placed(equation)} makes {today} a sum whose terms grow by a factor of {weight:.6g} a "
                f"period, so it has no finite value{pole}."
            )


def _own_weights(model: Model, equation: Equation, shift: int) -> Iterator[tuple[Expr, Expr, float]]:
    """Each x that the equation holds at two dates, with the w in x = w x(shift) + ... to first order."""
    slopes = gradient(equation.residual)
    for today in (leaf for leaf in slopes if leaf.op == "variable" and not leaf.shift):
        if (other := today.at(shift)) in slopes:
            own, theirs = evaluate([slopes[today], slopes[other]], model.steady_value)
            if own:
                yield today, other, float(-theirs / own)


def _is_alone(leaf: Expr, equation: Equation) -> bool:
    return leaf is equation.left or leaf is equation.right


def singularity_error(matrix: Floats, equations: list[str], variables: list[str]) -> StabilityError:
    """Name the rows that repeat one another in a singular matrix, and the columns that they leave free."""
    rows, columns = balance(matrix)
    left, _, right = np.linalg.svd(rows * matrix * columns)

    def involved(names: list[str], vector: Floats) -> str:
        return ", ".join(
            [name for name, part in zip(names, vector, strict=True) if abs(part) > 1e-6][:LISTED]
        )

    return StabilityError(
        "the linearised equations are singular: one repeats others, or has no slope at the steady state\n"
        f"  equations involved: {involved(equations, left[:, -1])}\n"
        f"  variables left undetermined: {involved(variables, right[-1])}"
    )
