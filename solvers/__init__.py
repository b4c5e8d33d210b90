"""Solvers for a `Problem`, and what they return."""

from svddp.model.trajectories.accuracy import DiscretisationError
from svddp.solvers.baselines.mppi import MGMPPI, SVMPPI, UGMPPI
from svddp.solvers.baselines.nlp_solvers import Fatrop, Ipopt
from svddp.solvers.batch import solve_batch
from svddp.solvers.control.mpc import MPC
from svddp.solvers.control.simulation import Simulation, simulate
from svddp.solvers.control.step_report import FallbackWarning, InfeasibleWarning, StepReport
from svddp.solvers.ddp import DDP, MGMEDDP, SVDDP, UGMEDDP
from svddp.solvers.differentiation.jax_function import Optimum
from svddp.solvers.exploration.rule import Modes, Proposal, smooth_noise
from svddp.solvers.interface.base import Solver
from svddp.solvers.motion.planner import MotionPlanner
from svddp.solvers.results.quantities import PhaseTimes
from svddp.solvers.results.solution import Solution, Status, Trajectory

__all__ = [
    "DDP",
    "MGMEDDP",
    "MGMPPI",
    "MPC",
    "SVDDP",
    "SVMPPI",
    "UGMEDDP",
    "UGMPPI",
    "DiscretisationError",
    "FallbackWarning",
    "Fatrop",
    "InfeasibleWarning",
    "Ipopt",
    "Modes",
    "MotionPlanner",
    "Optimum",
    "PhaseTimes",
    "Proposal",
    "Simulation",
    "Solution",
    "Solver",
    "Status",
    "StepReport",
    "Trajectory",
    "simulate",
    "smooth_noise",
    "solve_batch",
]
