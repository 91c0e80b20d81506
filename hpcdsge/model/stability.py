"""What to tell the author of a model whose linearisation has no unique stable solution."""

import numpy as np

from hpcdsge.errors import StabilityError
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import balance
from hpcdsge.numerics.saddle_path import STABLE_MODULUS, Verdict

LISTED = 30

_CAUSES = {
    "indeterminate": (
        "indeterminacy: the model has many stable solutions",
        "A stock that is chosen a period ahead must be dated k(-1) where it is used and k where it is "
        "chosen, or be declared in predetermined_variables; and a process is written z = rho*z(-1) + e, "
        "without a lead. If the timing is right, a policy rule may respond too weakly.",
    ),
    "explosive": (
        "the model has no stable solution",
        "A variable that should jump may be dated a period too early, as x and x(-1) in place of x(+1) and "
        "x. If the timing is right, look for a process or a debt whose own coefficient exceeds one.",
    ),
    "rank": (
        "the rank condition fails: the model has no stable solution from most starting states",
        "The counts agree by accident: one part of the model explodes, and another, which cannot offset it, "
        "is indeterminate. Check the timing of each stock and process.",
    ),
}


def blanchard_kahn_error(
    structure: Structure, verdict: Verdict, eigenvalues: np.ndarray, forward: list[str]
) -> StabilityError:
    cause, advice = _CAUSES[verdict]
    moduli = np.abs(eigenvalues)
    nearest_to_one = np.sort(moduli[np.argsort(np.abs(np.log(moduli + 1e-300)))[:LISTED]])
    listed = "moduli" if len(moduli) <= LISTED else f"the {LISTED} moduli nearest to 1, of {len(moduli)}"
    lines = [
        f"{cause} (Blanchard-Kahn: {(moduli >= STABLE_MODULUS).sum()} eigenvalue(s) outside the unit circle "
        f"for {len(forward)} forward-looking variable(s))",
        f"  eigenvalues ({listed}): {', '.join(f'{modulus:.6g}' for modulus in nearest_to_one)}",
        f"  forward-looking: {', '.join(forward) or 'none'}",
    ]
    if verdict != "explosive" and (suspects := _states_dated_ahead(structure)):
        lines.append(f"  likely timing mistake: {'; '.join(suspects)}")
    error = StabilityError("\n".join([*lines, f"  {advice}"]))
    error.is_explosive = verdict == "explosive"
    return error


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


def _states_dated_ahead(structure: Structure) -> list[str]:
    """Equations with the look of a law of motion written a period late: k(+1) from k and today's values."""
    lagged = {state.leaf.name for state in structure.states}
    suspects = []
    for equation in structure.expectational:
        lead, *others = (leaf for leaf in equation.dated if leaf.shift > 0)
        if not others and lead.name not in lagged and lead.at(0) in equation.dated:
            suspects.append(f"{equation.name} (line {equation.line}) sets {lead} from {lead.name}")
    return suspects[:LISTED]
