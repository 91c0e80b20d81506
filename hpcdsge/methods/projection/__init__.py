"""What the projection methods share, whatever their basis.

unknowns     the functions of the states that are approximated, and a first guess at them
equations    their residuals at any points, with derivatives
motion       how far expressions move over a box, and which keep their sign
solving      Newton's method on them, with checks, progress, checkpoints, and a second choice of unknowns
sharing      when the work is worth splitting into blocks
diagnosis    what to say when it fails
tensor/      all of these put together on a tensor grid, for finite elements and Chebyshev polynomials
"""
