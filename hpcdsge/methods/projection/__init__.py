"""Projection methods: approximate a few functions by v(s; θ) = Σᵢ θᵢ Ψᵢ(s), and make a residual R vanish.

The methods:

fem             finite elements, with Galerkin weights; its docstring follows the paper step by step
chebyshev       collocation with Chebyshev polynomials
smolyak/        collocation on a sparse grid
tensor/         what fem and chebyshev share: the basis on a tensor grid, and the equations for θ

What they all share, whatever their basis:

plan            the flat list of strategies that a solve tries
unknowns        the functions that are approximated, their conditions, and a first guess at them
residual        the residual function R at any states, with its derivatives
start           those functions' values under another solution
solving         Newton's method on the equations for θ, with progress and checkpoints
linear_solvers  GMRES and LU, for Newton's steps
diagnosis       the error when Newton's method fails
variation       how far expressions vary over a box, and which keep their sign
sharing         when the work is worth splitting into blocks
options         the options that they have in common
"""
