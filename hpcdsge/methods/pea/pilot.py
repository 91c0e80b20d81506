"""A pilot simulation, for economies that go where their first-order solution does not."""

import numpy as np

from hpcdsge.methods.pea.fixed_point import Fit
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.solution import PeaSolution
from hpcdsge.methods.pea.start import Start, start_of
from hpcdsge.model.breaks import breaks_of
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.simulation.draws import innovations

_PATHS, _PERIODS = 128, 20  # short, because the start need not be stable


def piloted_start(model: Model, options: Options) -> Start:
    """The start, with more directions to fit if a short simulation shows that the states move in them.

    A state whose constraint binds in the steady state never moves at first order, so would get no slope.
    Nor does one that only jumps.
    """
    start = start_of(model, options)
    if start.basis.shape[1] == start.form.is_term.sum() or not (
        constraints_of(model) or breaks_of(model.structure)
    ):
        return start
    guess = PeaSolution(model, options, start.form, [Fit(start.coefficients, 0, "")], 0)
    draws = innovations(model.shocks, 0, range(_PATHS), _PERIODS, "pilot")
    _, states = guess.paths(draws, np.tile(model.steady_state_point, (_PATHS, 1)))
    moves = (states - model.steady_state_point)[np.isfinite(states).all(axis=2)]
    wider = start_of(model, options, moves.T @ moves / max(len(moves), 1))
    return wider if wider.basis.shape[1] > start.basis.shape[1] else start
