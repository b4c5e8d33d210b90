"""Optimal control problems from the literature, with the lowest cost known for each.

A problem is a function that returns (problem, x0, arguments of solve). Where its docstring names a
source, the equations, units and first guess are that source's. The grid is uniform, and a wide
range stands in for an unbounded duration.
"""

from control import further, public

SETS = {"public": public.CASES, "further": further.CASES}
