"""The choice of a global method's bounds.

box      the first box, from the linearised economy, and what the user says of it
room     how far a state can move before the economy is unrecognisable
domain   solving on a box that holds the solved economy
"""
