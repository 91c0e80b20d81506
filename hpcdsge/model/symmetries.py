"""Unit roots that can be divided out, such as a price level's, and those that cannot."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import linalg

from hpcdsge.errors import InputError, listed
from hpcdsge.model.constraints import bounded
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import KINKS, Expr, leaves, total, walk

_UNIT_ROOT = 1 - 1e-6
_TRIAL_POINTS, _ROUNDING = 12, 1e-9


@dataclass(frozen=True)
class Symmetry:
    """Moving every variable y along dy/dt = shift + degree y, at all dates, leaves the equations true.

    With P = Π P(−1), the price level P and each nominal variable have the degree 1, and a log price has the
    shift 1. The `anchor` is the state from whose level t is read.
    """

    anchor: int
    shifts: dict[str, float]
    degrees: dict[str, float]

    def distance(self, model: Model, states: Floats) -> Floats:
        """The t by which each of (states, points) lies from a point whose anchor has its steady value."""
        name, steady = model.structure.states[self.anchor].leaf.name, model.steady_state_point[self.anchor]
        shift, degree = self.shifts.get(name, 0.0), self.degrees.get(name, 0.0)
        if not degree:
            return (states[self.anchor] - steady) / shift
        with np.errstate(all="ignore"):
            return np.log((shift + degree * states[self.anchor]) / (shift + degree * steady)) / degree

    def move(self, names: Sequence[str], rows: Floats, distance: Floats) -> None:
        """Move (names, points) in place."""
        for name, row in zip(names, rows, strict=False):
            if degree := self.degrees.get(name):
                row *= np.exp(degree * distance)
            if shift := self.shifts.get(name):
                row += shift * (np.expm1(degree * distance) / degree if degree else distance)


def symmetries_of(model: Model) -> tuple[list[Symmetry], Floats]:
    """Find a symmetry for each unit root of the linearised model.

    An equation f = 0 keeps a symmetry if Σ ∂f/∂y (shift + degree y) = c f for some constant c, everywhere and
    not only in the steady state. That is linear in the shifts, the degrees and each c, so it is imposed at a
    few random points, and the symmetries are its null space.

    Returns
    -------
    symmetries : list of Symmetry
    projection : ndarray (states, states)
        Takes the symmetries out of a small deviation of the states from their steady values.

    Raises
    ------
    InputError
        If a unit root remains. It is then a real one, and the model has no ergodic set.
    """
    transition, projection = first_order(model).transition, np.eye(len(model.states))
    if not _unit_root_directions(transition).size:
        return [], projection
    names, symmetries = model.structure.all_variables, []
    steady = np.array([model.steady_values[name] for name in names])
    sizes = np.where(np.abs(steady) > _ROUNDING, np.abs(steady), 1)
    shifts, degrees = np.split(_null_space(model, sizes)[: 2 * len(names)], 2)
    speeds = shifts + degrees * (steady / sizes)[:, None]
    of_state = np.array([[state.leaf.name == name for name in names] for state in model.structure.states])
    anchors: list[int] = []
    for state in timing_of(model.structure).core_states.tolist():
        if np.linalg.matrix_rank(of_state[[*anchors, state]] @ speeds, 1e3 * _ROUNDING) > len(anchors):
            anchors.append(state)
    for anchor, mix in zip(anchors, np.linalg.pinv(of_state[anchors] @ speeds).T, strict=True):
        own = [np.where(np.abs(part @ mix) > 1e2 * _ROUNDING, part @ mix, 0) for part in (shifts, degrees)]
        tables = (
            {name: x for name, x in zip(names, row.tolist(), strict=True) if x}
            for row in (own[0] * sizes, own[1])
        )
        symmetries.append(Symmetry(int(anchor), *tables))
        direction = of_state @ (own[0] * sizes + own[1] * steady)
        projection[:, anchor] -= direction / direction[anchor]
    if (directions := _unit_root_directions(projection @ transition)).size:
        policy = first_order(model).policy
        moved = np.abs(policy @ directions).max(axis=1) > 1e-7 * np.abs(policy).max(axis=1) + 1e-12
        raise InputError(
            f"a real unit root moves {listed(compress(model.variables, moved))}: unlike a price level it "
            "cannot be divided out, so the model has no ergodic set and no stationary global solution. Make "
            "it stationary, as a premium that rises with debt does in an open economy, or use perturbation"
        )
    return symmetries, projection


def _unit_root_directions(transition: Floats) -> Floats:
    if not transition.size:
        return transition
    _, basis, count = linalg.schur(transition, "complex", sort=lambda root: abs(root) > _UNIT_ROOT)
    return basis[:, :count]


def _null_space(model: Model, sizes: Floats) -> Floats:
    """Its rows are each variable's shift in units of `sizes`, then each degree, then each equation's c."""
    column = {name: j for j, name in enumerate(model.structure.all_variables)}
    functions = [bounded(model, equation) for equation in model.structure.equations]
    # A kink or a jump must keep its place, though the points may lie on one side and no derivative shows it.
    kinks = [node.args for node in walk(functions) if node.op in KINKS]
    functions += [args[0] - total(args[1:]) for args in kinks]
    random, values = np.random.default_rng(0), {}
    for leaf in leaves(*functions):
        size = sizes[column[leaf.name]] if leaf.op == "variable" else float(leaf.op == "shock")
        values[leaf] = model.steady_value(leaf) + size * random.uniform(-0.03, 0.03, _TRIAL_POINTS)
    matrix = np.zeros((len(functions), _TRIAL_POINTS, 2 * len(column) + len(functions)))
    for i, (function, rows) in enumerate(zip(functions, matrix, strict=True)):
        derivatives: dict[Expr, Expr] = gradient(function)
        level, *found = evaluate([function, *derivatives.values()], values.__getitem__)
        scale = np.zeros(_TRIAL_POINTS)
        for leaf, derivative in zip(derivatives, found, strict=True):
            if (j := column.get(leaf.name)) is not None:
                rows[:, j] += derivative * sizes[j]
                rows[:, len(column) + j] += derivative * values[leaf]
                scale += np.abs(derivative * sizes[j])
        rows[:, 2 * len(column) + i] = -level
        with np.errstate(all="ignore"):
            rows /= scale[:, None]
    flat = matrix.reshape(-1, matrix.shape[2])
    flat[~np.isfinite(flat).all(axis=1)] = 0
    _, singular, vectors = linalg.svd(linalg.qr(flat, mode="r")[0][: flat.shape[1]])
    return vectors[np.count_nonzero(singular > _ROUNDING) :].T
