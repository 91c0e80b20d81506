"""Galerkin finite elements (Aruoba, Fernández-Villaverde and Rubio-Ramírez, 2006, section 3.2.1).

The paper solves the growth model for labour l(k, z). This code solves any model, so it holds none of the
paper's formulas for utility or production: they come from the model file, here library/growth.mod. Below are
the section's steps in its order, each with the code that does it. Paths start at the package's root.

Here k and k′ are the file's `k_lag` and `k`, ε is its `sigma*e`, and θ are coefficients, not its `theta`.
Read methods/projection/tensor/block.py: Block._residuals_at_points first: it is steps 1 to 6 in a few lines.

1. The policy function. The paper expands l itself. Here log(l/l̄) = Σᵢⱼ θᵢⱼ Ψᵢⱼ(k, z), which keeps l positive.
   The code calls θ the `table`, the sum a *value*, and l its *level*. If no solution is found this way, the
   expectation is approximated in place of l; `diagnostics["approximated"]` says which it was.
    prefers l to the other variables          kernels/period.py: period_system
    chooses the logarithm                     methods/projection/unknowns.py: unknowns_of
    the sum, while solving                    methods/projection/tensor/block.py: Block._approximation
    the sum at (k′, z′), which that begins    methods/projection/tensor/assembly.py: interpolate_next_values
    the sum, in the finished solution         methods/projection/tensor/interpolant.py: fill_levels

2. Given l, the static condition (2) and the resource constraint (3) imply c and k′.
    solves the static equations               kernels/period.py: with_controls
    evaluates k′                              methods/projection/residual.py: Residual.next_states

3. The Euler equation (5), with z′ = ρz + ε. The file has it divided by today's marginal utility U_c. Factors
   that are known today are taken out again, which leaves the integrand U_c′ × the return on capital.
    finds the integrand in the model file     kernels/expectations.py: expectations_of
    z′ at each value of ε                     kernels/transition.py: Transition.at_nodes
    evaluates the integrand                   methods/projection/residual.py: Residual._integrands

4. Its integral by Gauss–Hermite quadrature, (6). The 7 nodes are for the standard normal distribution, so the
   paper's √2 and 1/√π do not appear.
    chooses the rule                          simulation/quadrature.py: quadrature_for
    the nodes and weights                     numerics/quadrature.py: tensor_rule
    the weighted sum                          methods/projection/residual.py: Residual.evaluate

5. The bounded domain Ω. The paper takes λ = tanh(z) and [0, k̄] × [−1, 1]. No such change of variable is made
   here: Ω is a box around the ergodic set, in log k and z, and the policy is extrapolated beyond it.
    a first box                               methods/bounds/box.py: first_box
    chooses the box                           methods/bounds/search.py: Search.from_wide_box
    maps each state's range to [0, 1]         numerics/axis.py: Axis.share

6. The residual equation R(k, z; θ). The paper's is a ratio minus 1. Here R = κ log(β E[U_c′ × return] / U_c),
   where the constant κ makes it roughly a relative error.
    its formula                               methods/projection/unknowns.py: Unknowns.conditions
    its value                                 methods/projection/residual.py: Residual.evaluate

7. The elements [kᵢ, kᵢ₊₁] × [zⱼ, zⱼ₊₁], of unequal size, and small where the economy spends its time.
    their edges                               methods/projection/fem.py: element_edges

8. The basis functions Ψᵢⱼ(k, z) = Ψᵢ(k) Ψⱼ(z), each factor a tent function. The first is linear in log k.
    builds them                               methods/projection/fem.py: basis_functions
    the value of each factor                  numerics/elements.py: fill_stencils
    their products                            methods/projection/tensor/space.py: Space.quadrature_points

9. The Galerkin equations (7), here ∫ Ψᵢⱼ R d(log k) dz / ∫ Ψᵢⱼ d(log k) dz = 0.
    their left sides                          methods/projection/tensor/system.py: GalerkinSystem.residual

10. The same integrals over only the elements around each node, (8), by Gauss–Legendre quadrature.
    the Gauss–Legendre points and weights     numerics/elements.py: Elements.__init__
    those weights times Ψᵢⱼ, over ∫ Ψᵢⱼ       methods/projection/tensor/space.py: Space.quadrature_points
    the sums                                  methods/projection/tensor/block.py: Block.weighted_residuals

11. The 2201 nonlinear equations, one for each of 71 × 31 nodes (which the paper calls elements). The paper's
    solver is quasi-Newton. This one is a damped Newton's method, which may use a Jacobian more than once.
    71 and 31                                 methods/projection/fem.py: _DEFAULT_NODES
    the iteration                             numerics/newton.py: newton
    the derivatives of R                      methods/projection/residual.py: Residual.linearised
    the Jacobian                              methods/projection/tensor/block.py: Block.jacobian

12. All the other variables, from the solved policy.
    at any states                             methods/period_solution.py: PeriodSolution.evaluate

`solve` goes through these steps twice: on a coarse mesh of quadratic elements, to find the box and a starting
guess, and then on the mesh of step 7.

The paper misprints (2), where labour's exponent should be −α, and the sign of δ in (6) and in R. The model
file has them right.
"""

import math
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpcdsge.errors import OptionError
from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.bounds.search import Found
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.plan import Projection, solve_by_plan
from hpcdsge.methods.projection.tensor.checks import MINIMUM_WORK, MOST_STATES, check_memory, check_model
from hpcdsge.methods.projection.tensor.degrees import polynomial_space
from hpcdsge.methods.projection.tensor.solution import TensorSolution, restore
from hpcdsge.methods.projection.tensor.solver import Solver
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.elements import Elements
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.solution import Solution

__all__ = ["Options", "check", "restore", "solve", "splits"]

# By the number of states: the nodes of an endogenous state, and of an exogenous one.
_DEFAULT_NODES = {1: (401, 401), 2: (71, 31), 3: (31, 13), 4: (11, 7)}
_SEVERAL_ENDOGENOUS = 19, 11  # with three states; fewer, because the Jacobian then has no narrow band
_SEARCH_NODES = {1: (21, 21), 2: (11, 9), 3: (7, 5), 4: (5, 5)}
_SEARCH_POLYNOMIALS = 4
_STRIDE, _SHORT_STRIDE = 1 / 8, 1 / 32  # the share of an axis between the nodes used to extrapolate
_EXTRA_DENSITY, _LEAST_WIDTH, _SAMPLE = 1.0, 0.1, 256
_MOST_REFINEMENT = 32  # the growth in nodes from one mesh to an intermediate one
_LOOSE_TOLERANCE = 1e-8  # on intermediate meshes


class Options(ProjectionOptions):
    """The options that docs/methods/fem.md describes."""

    grid: dict[str, Annotated[int, Field(ge=2)]] = Field(default_factory=dict)
    order: int | None = Field(None, ge=1, le=2)
    tolerance: float = Field(1e-12, gt=0, lt=1)


def check(model: Model, options: Options, backend: Backend) -> None:
    check_model("fem", model, options, options.grid)
    for name, count in options.grid.items():
        if (count - 1) % _order(model, options):
            cause = f"quadratic elements need an odd number of nodes, and '{name}' has {count}"
            raise OptionError(cause, key=("grid", name))
    check_memory(model, _node_counts(model, options), *_work(model, options), backend)


def splits(model: Model, options: Options) -> bool:
    return MINIMUM_WORK.splits(math.prod(_work(model, options)), options.blocks)


def solve(model: Model, options: Options, backend: Backend, start: Solution | None = None) -> TensorSolution:
    """Solve a model by Galerkin finite elements.

    With v(s; θ) = Σᵢ θᵢ Ψᵢ(s) and the Euler equations' residual R, find θ such that

        ∫ Ψᵢ(s) R(s; θ) ds / ∫ Ψᵢ(s) ds = 0    for every node i.

    Parameters
    ----------
    model : Model
    options : Options
    backend : Backend
        Runs the blocks of a large mesh.
    start : Solution, optional
        The first strategy starts from it, on its bounds.

    Returns
    -------
    TensorSolution

    Raises
    ------
    ConvergenceError
        If no strategy succeeds.

    Notes
    -----
    Newton's method stops when no node's equation exceeds `options.tolerance`, or at rounding error.

    References
    ----------
    Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006), "Comparing solution methods for dynamic
    equilibrium economies", Journal of Economic Dynamics and Control 30, section 3.2.1.
    """
    return solve_by_plan(partial(_projection, options, backend), model, options, start)


def _projection(
    options: Options, backend: Backend, unknowns: Unknowns, start: Solution | None
) -> Projection[TensorSolution]:
    model, solver = unknowns.model, Solver(unknowns, options, backend)
    counts, order = _node_counts(model, options), _order(model, options)

    # 1. The bounds, on a coarse grid.
    def coarse_space(box: Box) -> Space:
        if len(box) == MOST_STATES and not has_kinks(model.structure):  # far cheaper than elements
            return polynomial_space(model, box, [_SEARCH_POLYNOMIALS] * len(box))
        nodes = _by_kind(model, _SEARCH_NODES.get(len(box), (3, 3)))
        return basis_functions(model, box, [np.linspace(0, 1, (count + 1) // 2) for count in nodes], 2)

    def finish(found: Found[Any]) -> TensorSolution:
        # 2. Elements that are small where that solution spends its time.
        sample = ergodic_states(found.solution, _SAMPLE) if found.sample is None else found.sample
        edges = [
            element_edges(axis.share(levels), (count - 1) // order)
            for axis, levels, count in zip(found.box, sample, counts, strict=True)
        ]
        # 3. The Galerkin equations on that mesh, by way of coarser ones if it is very fine.
        final, guess = basis_functions(model, found.box, edges, order), found.solution
        while isinstance(guess, TensorSolution) and final.size > 2 * (
            most := _MOST_REFINEMENT * guess.space.size
        ):
            between = final.coarser(lambda own: math.prod(own) <= most, np.divide(1, counts).tolist())
            guess = solver.refine(between, guess, _LOOSE_TOLERANCE)
        return solver.refine(final, guess, options.tolerance)

    return Projection(unknowns, solver.search(coarse_space, start), finish)


def element_edges(visits: Floats, elements: int) -> Floats:
    """Divide one axis into elements, up to twice as densely where the economy spends its time.

    Parameters
    ----------
    visits : ndarray (points,)
        A sample of the state from the ergodic set, as shares of the axis from 0 to 1.
    elements : int

    Returns
    -------
    ndarray (elements + 1,)
        The edges, from 0 to 1. Their density is a constant plus a bell curve around the sample's mean.
    """
    shares = np.linspace(0, 1, 513)
    centre, width = np.clip(np.nanmean(visits), 0, 1), max(2 * np.nanstd(visits), _LEAST_WIDTH)
    density = 1 + _EXTRA_DENSITY * np.exp(-0.5 * ((shares[1:] - shares[1] / 2 - centre) / width) ** 2)
    mass = np.r_[0, np.nan_to_num(density, nan=1).cumsum()]
    return np.interp(np.linspace(0, 1, elements + 1), mass / mass[-1], shares)


def basis_functions(model: Model, box: Box, edges: list[Floats], order: int) -> Space:
    """Build the basis functions Ψ on a mesh, and choose how each axis is extrapolated beyond the box.

    Parameters
    ----------
    model : Model
    box : Box
    edges : list of ndarray (elements + 1,)
        For each state, the edges of its elements, from 0 to 1.
    order : int
        1 for linear elements, whose basis functions are tents, and 2 for quadratic ones.

    Returns
    -------
    Space
    """
    structure, bases = model.structure, []
    for state, own in zip(structure.states, edges, strict=True):
        # A sole endogenous state passes its bounds by little, and a short stride keeps the Jacobian banded.
        is_sole_endogenous = not state.is_exogenous and structure.endogenous_state_count == 1
        stride = _SHORT_STRIDE if is_sole_endogenous else _STRIDE
        # A cubic through neighbouring nodes, or across a kink, would magnify their errors.
        is_wide = stride * order * (len(own) - 1) >= 1.5
        is_cubic = is_wide and (is_sole_endogenous or state.is_exogenous) and not has_kinks(structure)
        is_straight = has_kinks(structure) and not state.is_exogenous
        bases.append(Elements.between(own, order, 3 if is_cubic else 1 if is_straight else 2, stride))
    return Space(box, tuple(bases)).on_chains(model)


def _by_kind(model: Model, counts: tuple[int, int]) -> list[int]:
    """For each state, the first of `counts` if it is endogenous and the second if it is exogenous."""
    return [counts[state.is_exogenous] for state in model.structure.states]


def _node_counts(model: Model, options: Options) -> tuple[int, ...]:
    usual = _DEFAULT_NODES.get(len(model.states), (3, 3))
    is_wide = len(model.states) == 3 and model.structure.endogenous_state_count > 1
    defaults = _by_kind(model, _SEVERAL_ENDOGENOUS if is_wide else usual)
    return tuple(options.grid.get(name, count) for name, count in zip(model.states, defaults, strict=True))


def _order(model: Model, options: Options) -> int:
    """Linear by default, except on the coarse default mesh of a smooth model with three or more states."""
    is_coarse = len(model.states) > 2 and not options.grid and not has_kinks(model.structure)
    return options.order or 1 + is_coarse


def _work(model: Model, options: Options) -> tuple[int, int]:
    """The number of Gauss–Legendre points, and of the shocks' quadrature nodes at each."""
    order = _order(model, options)
    points = math.prod((count - 1) // order * (order + 1) for count in _node_counts(model, options))
    return points, len(quadrature_for("projection", model, options.quadrature_nodes).weights)
