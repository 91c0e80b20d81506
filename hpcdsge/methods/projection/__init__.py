"""What the projection methods share, whatever their basis.

unknowns     the functions of the states that are approximated, and a first guess at them
equations    their residuals at any points, with derivatives
shocks       the rule for expectations
newton       the iteration that makes residuals zero
diagnosis    what to say when it fails
tensor/      all of these put together on a tensor grid, for finite elements and Chebyshev polynomials
"""
