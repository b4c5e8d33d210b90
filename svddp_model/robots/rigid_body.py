"""Kinematics, inverse dynamics and the mass matrix of a tree, as SX expressions.

Every vector is in its own body's frame. A free body has the coordinates (position, quaternion
w x y z) and the velocities (linear in the world's frame, angular in its own), as in MuJoCo. A ball
joint has the second half of each.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.robots.spatial import axis_rotation, constant, quaternion_rate, quaternion_rotation
from svddp.model.robots.tree import WORLD, Body, Frame, Tree


class Pair(NamedTuple):
    """The angular and linear parts of a motion or a force, at a body's origin."""

    angular: ca.SX
    linear: ca.SX

    def plus(self, other: "Pair", times: float = 1.0) -> "Pair":
        return Pair(self.angular + times * other.angular, self.linear + times * other.linear)


class Load(NamedTuple):
    """A force on `body` from outside."""

    body: int
    wrench: Pair


class Joint(NamedTuple):
    """A joint's coordinates. Its velocity is `factor` times the entries `columns` of `v`."""

    position: ca.SX
    columns: slice
    factor: float


class _Mass(NamedTuple):
    mass: float
    moment: ca.SX
    rotational: ca.SX

    def times(self, motion: Pair) -> Pair:
        return Pair(
            self.rotational @ motion.angular + ca.cross(self.moment, motion.linear),
            self.mass * motion.linear - ca.cross(self.moment, motion.angular),
        )


class Posture:
    """The tree at the coordinates `q`."""

    def __init__(self, tree: Tree, q: ca.SX) -> None:
        self.tree, self.q, self.size = tree, q, tree.nv
        # For each body, the velocities that move its joint and by what factor.
        self._columns: list[tuple[slice, float]] = []
        self._positions, self._rotations, self._shifts = [], [], []
        for body, (entries, columns) in zip(tree.bodies, tree.coordinates, strict=True):
            _, factor, offset = body.mimic or (body.joint, 1.0, 0.0)
            position = factor * q[entries] + offset
            rotation, shift = joint_placement(body, position)
            self._columns.append((columns, factor))
            self._positions.append(position)
            self._rotations.append(rotation)
            self._shifts.append(shift)

    def joint(self, i: int) -> Joint:
        """That of body `i`."""
        return Joint(self._positions[i], *self._columns[i])

    def coordinate_rates(self, v: ca.SX) -> ca.SX:
        """The time derivative of `q`."""
        rates = []
        for body, place in zip(self.tree.bodies, self.tree.coordinates, strict=True):
            own = v[place.v]
            if body.has_quaternion:
                rates += [*own.nonzeros()[:-3], quaternion_rate(self.q[place.q][-4:], own[-3:])]
            elif body.mimic is None:
                rates.append(own)
        return ca.vertcat(*rates)

    @cached_property
    def world(self) -> dict[int, tuple[ca.SX, ca.SX]]:
        """Each body's rotation and origin in the world."""
        placed = {WORLD: (ca.SX.eye(3), ca.SX.zeros(3))}
        for i, body in enumerate(self.tree.bodies):
            rotation, origin = placed[body.parent]
            placed[i] = rotation @ self._rotations[i], origin + rotation @ self._shifts[i]
        return placed

    def position(self, frame: Frame, offset: Iterable[float] = (0, 0, 0)) -> ca.SX:
        """Where a point of `frame` is in the world."""
        # Carrying the point down the chain is cheaper than multiplying out the rotations.
        point, i = constant(frame.placement.apply(list(offset))), frame.body
        while i != WORLD:
            point, i = self._rotations[i] @ point + self._shifts[i], self.tree.bodies[i].parent
        return point

    def weighted_sum(self, points: dict[int, ca.SX]) -> ca.SX:
        """The sum in the world of a point on each body, given as (weight * point, weight)."""
        sums = dict(points)
        for i, body in reversed(list(enumerate(self.tree.bodies))):
            point, weight = sums[i][:3], sums[i][3]
            carried = self._rotations[i] @ point + weight * self._shifts[i]
            sums[body.parent] = sums[body.parent] + ca.vertcat(carried, weight)
        return sums[WORLD][:3]

    def motions(self, v: ca.SX) -> dict[int, Pair]:
        """Each body's velocity."""
        motions = {WORLD: Pair(ca.SX.zeros(3), ca.SX.zeros(3))}
        for i, body in enumerate(self.tree.bodies):
            motions[i] = self._outward(i, motions[body.parent]).plus(self._joint_motion(i, v))
        return motions

    def inverse_dynamics(self, v: ca.SX, a: ca.SX, loads: Iterable[Load] = ()) -> ca.SX:
        """The generalised force that gives the acceleration `a`, by Newton-Euler recursion."""
        motions, forces = self.motions(v), {}
        changes = {WORLD: Pair(ca.SX.zeros(3), -constant(self.tree.gravity))}
        for i, body in enumerate(self.tree.bodies):
            (spin, speed), own = motions[i], self._joint_motion(i, v)
            drift = Pair(
                ca.cross(spin, own.angular),
                ca.cross(spin, own.linear) + ca.cross(speed, own.angular),
            )
            if body.kind == "free":
                drift = Pair(ca.SX.zeros(3), ca.cross(speed, spin))
            changes[i] = (
                self._outward(i, changes[body.parent]).plus(self._joint_motion(i, a)).plus(drift)
            )
            mass = _mass_of(body)
            whirl, momentum = mass.times(motions[i])
            turning = Pair(
                ca.cross(spin, whirl) + ca.cross(speed, momentum), ca.cross(spin, momentum)
            )
            forces[i] = mass.times(changes[i]).plus(turning)
        for load in loads:
            forces[load.body] = forces[load.body].plus(load.wrench, -1)

        return self.generalised(forces) + self.passive_forces(v, a)

    def passive_forces(self, v: ca.SX, a: ca.SX) -> ca.SX:
        """What the joints take, and the tree's other passive elements, such as tendons."""
        total = self.joint_forces(v, a)
        for source in self.tree.passive:
            total -= source.force(self, v)
        return total

    def joint_forces(self, v: ca.SX, a: ca.SX) -> ca.SX:
        """What the joints' own dampers, springs and armature take."""
        total = ca.SX.zeros(self.size)
        for body, (columns, factor), position in self._joints():
            passive = factor * (body.damping * v[columns] + body.armature * a[columns])
            spring = 0 if body.has_quaternion else body.stiffness * (position - body.relaxed)
            total[columns] += factor * (passive + spring)
        return total

    def generalised(self, wrenches: dict[int, Pair]) -> ca.SX:
        """The generalised force of a wrench on each of some bodies."""
        total, carried = ca.SX.zeros(self.size), dict(wrenches)
        for i, body in reversed(list(enumerate(self.tree.bodies))):
            if i in carried:
                total[self._columns[i][0]] += self._joint_force(i, carried[i])
                passed = self._inward(i, carried[i])
                carried[body.parent] = (
                    passed.plus(carried[body.parent]) if body.parent in carried else passed
                )
        return total

    def mass_matrix(self) -> ca.SX:
        """By the method of composite rigid bodies."""
        masses = [_mass_of(body) for body in self.tree.bodies]
        matrix, units = ca.SX.zeros(self.size, self.size), ca.SX(np.eye(self.size))
        for i, body in reversed(list(enumerate(self.tree.bodies))):
            columns, factor = self._columns[i]
            for column in range(columns.start, columns.stop):
                force, j = masses[i].times(self._joint_motion(i, units[:, column])), i
                matrix[columns, column] += self._joint_force(i, force)
                matrix[column, column] += factor**2 * body.armature
                while self.tree.bodies[j].parent != WORLD:
                    force, j = self._inward(j, force), self.tree.bodies[j].parent
                    entries = self._joint_force(j, force)
                    matrix[self._columns[j][0], column] += entries
                    matrix[column, self._columns[j][0]] += entries.T
            if body.parent != WORLD:
                carried = zip(masses[body.parent], self._mass_inward(i, masses[i]), strict=True)
                masses[body.parent] = _Mass(*[own + more for own, more in carried])
        return ca.triu2symm(ca.triu(matrix))

    def _joints(self) -> Iterable[tuple[Body, tuple[slice, float], ca.SX]]:
        return zip(self.tree.bodies, self._columns, self._positions, strict=True)

    def _joint_motion(self, i: int, v: ca.SX) -> Pair:
        body, (columns, factor) = self.tree.bodies[i], self._columns[i]
        if body.kind == "free":
            return Pair(v[columns][3:], self._rotations[i].T @ v[columns][:3])
        if body.kind == "ball":
            return Pair(v[columns], ca.SX.zeros(3))
        along, still = constant(body.axis) * (factor * v[columns]), ca.SX.zeros(3)
        return Pair(along, still) if body.kind == "revolute" else Pair(still, along)

    def _joint_force(self, i: int, force: Pair) -> ca.SX:
        body = self.tree.bodies[i]
        if body.kind == "free":
            return ca.vertcat(self._rotations[i] @ force.linear, force.angular)
        if body.kind == "ball":
            return force.angular
        part = force.angular if body.kind == "revolute" else force.linear
        return self._columns[i][1] * ca.dot(constant(body.axis), part)

    def _outward(self, i: int, motion: Pair) -> Pair:
        back, carried = self._rotations[i].T, ca.cross(motion.angular, self._shifts[i])
        return Pair(back @ motion.angular, back @ (motion.linear + carried))

    def _inward(self, i: int, force: Pair) -> Pair:
        linear = self._rotations[i] @ force.linear
        return Pair(self._rotations[i] @ force.angular + ca.cross(self._shifts[i], linear), linear)

    def _mass_inward(self, i: int, body: _Mass) -> _Mass:
        turn, shift = self._rotations[i], self._shifts[i]
        moment = turn @ body.moment
        mixed = (moment + body.mass / 2 * shift) @ shift.T
        rotational = (
            turn @ body.rotational @ turn.T + 2 * ca.trace(mixed) * ca.SX.eye(3) - mixed - mixed.T
        )
        return _Mass(
            mass=body.mass,
            moment=moment + body.mass * shift,
            rotational=ca.triu2symm(ca.triu(rotational)),
        )


def joint_placement(body: Body, position: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The rotation and origin of `body` in its parent, with its joint at `position`."""
    if body.kind == "free":
        return quaternion_rotation(position[3:]), position[:3]
    rotation, shift = constant(body.placement.rotation), constant(body.placement.translation)
    if body.kind == "prismatic":
        return rotation, shift + rotation @ constant(body.axis) * position
    if body.kind == "ball":
        return rotation @ quaternion_rotation(position), shift
    return rotation @ axis_rotation(body.axis, position), shift


def _mass_of(body: Body) -> _Mass:
    inertia = body.inertia
    return _Mass(
        mass=float(inertia.mass),
        moment=constant(inertia.moment),
        rotational=constant(inertia.rotational),
    )
