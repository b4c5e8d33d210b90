"""Refusing a robot whose mass matrix is singular, by the joints that it is singular in."""

import casadi as ca
import numpy as np

from svddp.model.robot_files.unmodelled import listed
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.tree import Tree
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError

# Inertia below this share of the robot's largest is rounding error.
_MASSLESS = 1e-15


def require_mass(tree: Tree) -> None:
    if not tree.bodies:
        raise ModelError("no joint moves, and the base is fixed")
    singular = _zero_pivots(_mass_matrix(tree))
    base_size = 6 if tree.floating else 0
    owners = [body for body in tree.joints for _ in range(body.nv)]
    if bodies := list(dict.fromkeys(owners[i - base_size] for i in singular if i >= base_size)):
        first = bodies[0]
        rest = list(first.pose[-first.nq :]) if first.has_quaternion else 0
        noun = "joint" if len(bodies) == 1 else "joints"
        raise ModelError(
            f"no mass or inertia resists the {noun} {listed(body.joint for body in bodies)}: "
            f"give the links an inertia, or pass locked={{{first.joint!r}: {rest}}}"
        )
    if singular:
        raise ModelError("no mass or inertia resists the floating base: give its link an inertia")


def _mass_matrix(tree: Tree) -> Array:
    """In a posture with nothing aligned, so that only what is always singular is refused."""
    q = np.random.default_rng(0).uniform(0.2, 0.8, tree.nq)
    matrix: Array = ca.evalf(Posture(tree, ca.SX(q)).mass_matrix()).full()
    if not np.isfinite(matrix).all():
        raise ModelError("the masses and lengths are so large that the mass matrix overflows")
    return matrix


def _zero_pivots(matrix: Array) -> list[int]:
    """The entries of `v` left with no inertia by Gaussian elimination from the leaves inward."""
    floor = np.maximum(_MASSLESS * np.abs(matrix).max(), 1e-12 * np.abs(matrix.diagonal()))
    matrix = matrix.copy()
    singular = []
    for i in reversed(range(len(matrix))):
        if matrix[i, i] <= floor[i]:
            singular.append(i)
        else:
            matrix[:i, :i] -= np.outer(matrix[:i, i], matrix[i, :i] / matrix[i, i])
    return sorted(singular)
