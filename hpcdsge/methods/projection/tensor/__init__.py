"""Projection on a tensor grid.

Finite elements and Chebyshev collocation are both Galerkin's method with a quadrature: the unknowns are
values at nodes, and a node's equation is the mean residual at the quadrature's points, weighted by that
node's basis function. For Chebyshev polynomials the points are the nodes themselves.
"""
