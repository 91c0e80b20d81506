"""Paths along which agents expect no risk: perfect foresight, the extended path, piecewise-linear solutions.

system.py     a model's equations and their derivatives, compiled for all periods at once
scenario.py   what is given: initial and terminal values, and the shocks' paths
from_file.py  the scenario that a file's initval, endval, histval and shocks blocks state
solver.py     Newton's method on the stacked equations, and homotopy
ending.py     the warning that a path jumps at its end
foresight.py  `perfect_foresight`
surprises.py  the innovations, given or drawn, that the next two methods take
extended.py   `extended_path`
regimes.py    a model's constraints, and its linearisation in each regime
piecewise.py  `piecewise_linear`
"""
