"""What users write: optimal control problems in CasADi or SymPy, and robots from their files."""

from svddp.model.collisions.avoid import avoid_collisions
from svddp.model.contacts.legged_robot import add_legged_robot
from svddp.model.geometry.shapes import Box, Cylinder, Sphere
from svddp.model.mjcf.loader import load_mjcf
from svddp.model.phase import Phase
from svddp.model.problem import Problem
from svddp.model.robot_files.unmodelled import UnmodelledWarning
from svddp.model.robot_files.urdf import load_urdf
from svddp.model.robots.clearance import keep_clear
from svddp.model.robots.contact import GroundContact
from svddp.model.robots.drag import FluidDrag
from svddp.model.robots.robot import Robot
from svddp.model.robots.robot_in_problem import add_robot
from svddp.model.support.errors import ModelError

__all__ = [
    "Box",
    "Cylinder",
    "FluidDrag",
    "GroundContact",
    "ModelError",
    "Phase",
    "Problem",
    "Robot",
    "Sphere",
    "UnmodelledWarning",
    "add_legged_robot",
    "add_robot",
    "avoid_collisions",
    "keep_clear",
    "load_mjcf",
    "load_urdf",
]
