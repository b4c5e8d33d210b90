"""Obstacles, the shapes that robots are made of, and the gap between the two."""

from typing import NamedTuple

import casadi as ca


class Obstacle(NamedTuple):
    """A box along the axes, with its full sizes."""

    centre: tuple[float, ...]
    size: tuple[float, ...]


class Rectangle(NamedTuple):
    """A part of a planar robot. Its length lies along the direction `angle`."""

    centre: ca.SX
    angle: ca.SX
    length: float
    width: float

    def gap(self, obstacle):
        """The widest separation along the axes of either box, which is negative in an overlap."""
        cos = ca.cos(self.angle)
        sin = ca.sin(self.angle)
        rotation = ca.blockcat([[cos, -sin], [sin, cos]])
        offset = self.centre - ca.DM(obstacle.centre)
        own_half = ca.DM([self.length, self.width]) / 2
        other_half = ca.DM(obstacle.size) / 2
        along_world = ca.fabs(offset) - other_half - ca.fabs(rotation) @ own_half
        along_own = ca.fabs(rotation.T @ offset) - own_half - ca.fabs(rotation.T) @ other_half
        return ca.mmax(ca.vertcat(along_world, along_own))


class Ball(NamedTuple):
    """A part of a robot in space."""

    centre: ca.SX
    radius: float

    def gap(self, obstacle):
        """The signed distance. The tiny term keeps its derivative finite inside the obstacle."""
        beyond_faces = ca.fabs(self.centre - ca.DM(obstacle.centre)) - ca.DM(obstacle.size) / 2
        outside = ca.sqrt(ca.sumsqr(ca.fmax(beyond_faces, 0)) + 1e-18)
        inside = ca.fmin(ca.mmax(beyond_faces), 0)
        return outside + inside - self.radius
