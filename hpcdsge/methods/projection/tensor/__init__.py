"""Projection on a tensor grid, for finite elements and Chebyshev collocation.

Both are Galerkin's method with a quadrature. The unknowns are the functions' values at the nodes. A node's
equation is the mean residual at the quadrature's points, weighted by that node's basis function. For
Chebyshev polynomials the points are the nodes themselves, which makes the method collocation.

space        the basis functions, the quadrature points and the Galerkin weights
system       the Galerkin equations of all nodes
block        their integrals over a part of the points
assembly     the compiled loops of a block
two_grids    the preconditioner for GMRES
solver       choosing the box, and solving on one grid after another
widening     states that the box should hold besides the ergodic set
degrees      raising the degrees of Chebyshev polynomials
checks       limits on the number of states and on memory
solution     the result, and its storage
interpolant  evaluating and simulating it
"""
