"""Solvers for a `Problem`, and what they return."""

from svddp.solvers.base import Solver
from svddp.solvers.batch import solve_batch
from svddp.solvers.ddp import DDP, MGMEDDP, SVDDP, UGMEDDP
from svddp.solvers.exploration import Modes, Proposal, smooth_noise
from svddp.solvers.interior_point import Fatrop, Ipopt
from svddp.solvers.mpc import MPC, FallbackWarning
from svddp.solvers.mppi import MGMPPI, SVMPPI, UGMPPI
from svddp.solvers.simulation import Simulation, simulate
from svddp.solvers.solution import Solution, Status, Trajectory

__all__ = [
    "DDP",
    "MGMEDDP",
    "MGMPPI",
    "MPC",
    "SVDDP",
    "SVMPPI",
    "UGMEDDP",
    "UGMPPI",
    "FallbackWarning",
    "Fatrop",
    "Ipopt",
    "Modes",
    "Proposal",
    "Simulation",
    "Solution",
    "Solver",
    "Status",
    "Trajectory",
    "simulate",
    "smooth_noise",
    "solve_batch",
]
