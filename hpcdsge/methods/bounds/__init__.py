"""The choice of a global method's bounds.

box      the first box, from the linearised economy, and what the user says of it
room     how far a state can move before the economy is unrecognisable
signs    what the equations need to keep its sign
attempts trying one thing after another
search   the moves by which a box is found
domain   solving on a box that holds the solved economy
"""
