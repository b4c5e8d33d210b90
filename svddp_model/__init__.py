"""What users write: optimal control problems in CasADi or SymPy, and robots from their files."""

from svddp.model.clearance import Box, Cylinder, Sphere, keep_clear
from svddp.model.contact import GroundContact
from svddp.model.drag import FluidDrag
from svddp.model.errors import ModelError
from svddp.model.mjcf import load_mjcf
from svddp.model.problem import Problem
from svddp.model.robot import Robot
from svddp.model.robot_in_problem import add_robot
from svddp.model.unmodelled import UnmodelledWarning
from svddp.model.urdf import load_urdf

__all__ = [
    "Box",
    "Cylinder",
    "FluidDrag",
    "GroundContact",
    "ModelError",
    "Problem",
    "Robot",
    "Sphere",
    "UnmodelledWarning",
    "add_robot",
    "keep_clear",
    "load_mjcf",
    "load_urdf",
]
