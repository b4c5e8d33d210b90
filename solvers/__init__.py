"""Solvers for a `Problem`, and what they return."""

from svddp.solvers.ddp import DDP, MGMEDDP, SVDDP, UGMEDDP
from svddp.solvers.exploration import Modes, Proposal, smooth_noise
from svddp.solvers.interior_point import Ipopt
from svddp.solvers.solution import Solution, Status, Trajectory

__all__ = [
    "DDP",
    "MGMEDDP",
    "SVDDP",
    "UGMEDDP",
    "Ipopt",
    "Modes",
    "Proposal",
    "Solution",
    "Status",
    "Trajectory",
    "smooth_noise",
]
