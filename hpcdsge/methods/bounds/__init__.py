"""The choice of a global method's bounds. Start from `search.Search`.

search    the ways to a solved box that holds the ergodic set, each of them one strategy
domain    boxes in the states' own coordinates, and those strategies tried in turn
box       the first box, from the linearised economy and the user's bounds
linear    the linearised economy, or a fit to a simulated one where that explodes
scales    how far each state can move while the model stays nearly linear
signs     which expressions the equations need to keep their sign
"""
