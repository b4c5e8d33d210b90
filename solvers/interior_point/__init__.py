"""A primal-dual interior-point method in multiple-shooting form, with one mode in each lane.

It follows Waechter and Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming" (2006), whose equations are cited as WB. The Newton
system is solved by a Riccati recursion. Start reading at `iteration.py`.
"""
