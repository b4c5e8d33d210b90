"""What users write: optimal control problems in CasADi or SymPy."""

from svddp.model.errors import ModelError
from svddp.model.problem import Problem
from svddp.model.robot import Robot
from svddp.model.robot_in_problem import add_robot

__all__ = ["ModelError", "Problem", "Robot", "add_robot"]
