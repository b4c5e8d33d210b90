"""Forces that depend on the state alone: springs, dampers, gravity compensation and fluid."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.mechanisms.transmissions import Transmission, generalised, load_at, world_load
from svddp.model.robots.rigid_body import Load, Pair, Posture
from svddp.model.robots.spatial import constant, quaternion_product, rotation_vector
from svddp.model.robots.tree import Frame
from svddp.model.support.checks import Array


@dataclass(frozen=True, kw_only=True)
class SpringDamper:
    """`stiffness` and `damping` hold the coefficients of the first, second and third powers.

    Attributes:
        slack: The lengths between which the spring exerts nothing.
        is_cable: It only pulls, and its damping fades with its tension.
    """

    transmission: Transmission
    stiffness: tuple[float, ...]
    damping: tuple[float, ...]
    slack: tuple[float, float]
    is_cable: bool = False

    def force(self, posture: Posture, v: ca.SX) -> ca.SX:
        transmitted = self.transmission.at(posture)
        shortest, longest = self.slack
        velocity = transmitted.velocity(v)
        stretch = transmitted.length - longest
        if shortest < longest:
            stretch = ca.fmax(stretch, 0) + ca.fmin(transmitted.length - shortest, 0)
        spring = stretch * _polynomial(self.stiffness, stretch)
        damper = velocity * _polynomial(self.damping, ca.fabs(velocity))
        tension = _cable_tension(spring, damper) if self.is_cable else spring + damper
        return -transmitted.moment * tension


@dataclass(frozen=True, eq=False, kw_only=True)
class PoseSpring:
    """A spring that pulls a ball or free joint towards its coordinates `relaxed`."""

    body: int
    stiffness: float
    relaxed: Array

    def force(self, posture: Posture, v: ca.SX) -> ca.SX:
        position, columns, _ = posture.joint(self.body)
        undone = constant(self.relaxed[-4:] * [1, -1, -1, -1])
        stretch = rotation_vector(quaternion_product(undone, position[-4:]))
        if posture.tree.bodies[self.body].kind == "free":
            stretch = ca.vertcat(position[:3] - self.relaxed[:3], stretch)
        total = ca.SX(posture.size, 1)
        total[columns] = -self.stiffness * stretch
        return total


@dataclass(frozen=True, eq=False)
class GravityCompensation:
    """Forces that are constant in the world, each at a body's centre of mass."""

    forces: tuple[tuple[Frame, Array], ...]

    def force(self, posture: Posture, v: ca.SX) -> ca.SX:
        loads = [world_load(posture, frame, constant(force)) for frame, force in self.forces]
        return generalised(posture, loads)


class ImmersedBox(NamedTuple):
    """The box that has a body's mass and inertia, about the axes of `frame`."""

    frame: Frame
    half_sizes: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Fluid:
    """Quadratic drag on each face of the boxes, and Stokes' drag on a sphere of their mean size."""

    boxes: tuple[ImmersedBox, ...]
    density: float
    viscosity: float
    wind: Array

    def force(self, posture: Posture, v: ca.SX) -> ca.SX:
        motions = posture.motions(v)
        loads = [self._load(posture, box, motions[box.frame.body]) for box in self.boxes]
        return generalised(posture, loads)

    def _load(self, posture: Posture, box: ImmersedBox, motion: Pair) -> Load:
        (body, placement), own = box.frame, box.half_sizes
        axes = constant(placement.rotation)
        centre = constant(placement.translation)
        wind = posture.world[body][0].T @ constant(self.wind)
        speed = axes.T @ (motion.linear + ca.cross(motion.angular, centre) - wind)
        spin = axes.T @ motion.angular
        second = np.roll(own, 1)
        third = np.roll(own, 2)
        radius = own.mean()
        pushing = ca.DM(2 * self.density * second * third) * ca.fabs(speed)
        turning = ca.DM(self.density / 2 * own * (second**4 + third**4)) * ca.fabs(spin)
        force = -(pushing + 6 * np.pi * self.viscosity * radius) * speed
        torque = -(turning + 8 * np.pi * self.viscosity * radius**3) * spin
        return load_at(box.frame, axes @ force, axes @ torque)


def _polynomial(coefficients: tuple[float, ...], x: ca.SX) -> ca.SX:
    """With the constant term first."""
    return ca.polyval(ca.SX(list(reversed(coefficients))), x)


def _cable_tension(spring: ca.SX, damper: ca.SX) -> ca.SX:
    """Damping takes the tension down towards zero, or up towards three times the spring's."""
    reach = ca.if_else(damper > 0, 2, 1) * spring
    return ca.if_else(spring > 0, spring + reach * damper / ca.hypot(reach, damper), 0)
