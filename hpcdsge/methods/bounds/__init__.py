"""The choice of a global method's bounds. Start from `domain.solve_on_domain`.

domain    the whole search: solve the model on a box that holds its ergodic set
search    its steps: a homotopy in the shocks' size, and widening a box
box       the first box, from the linearised economy and the user's bounds
linear    the linearised economy, or a fit to a simulated one where that explodes
scales    how far each state can move while the model stays nearly linear
signs     which expressions the equations need to keep their sign
attempts  trying alternatives in turn
"""
