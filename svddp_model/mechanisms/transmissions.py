"""How a scalar force reaches the joints, and the length along which it acts."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from svddp.model.robots.rigid_body import Load, Pair, Posture
from svddp.model.robots.spatial import constant, quaternion_rotation, rotation_vector
from svddp.model.robots.tree import WORLD, Frame, Tree
from svddp.model.support.checks import Array


class LengthAndMoment(NamedTuple):
    """A force f along `length` is the generalised force `moment * f`, a sparse column."""

    length: ca.SX
    moment: ca.SX

    def velocity(self, v: ca.SX) -> ca.SX:
        return ca.densify(self.moment.T @ v)


class Transmission(Protocol):
    def at(self, posture: Posture) -> LengthAndMoment: ...


@dataclass(frozen=True)
class JointSum:
    """A hinge, a slide or a fixed tendon. `terms` are pairs of a body and its joint's factor."""

    terms: tuple[tuple[int, float], ...] = ()
    offset: float = 0.0

    def at(self, posture: Posture) -> LengthAndMoment:
        length, moment = ca.SX(self.offset), ca.SX(posture.size, 1)
        for body, coefficient in self.terms:
            position, columns, factor = posture.joint(body)
            length += coefficient * position
            moment[columns] += coefficient * factor
        return LengthAndMoment(length=length, moment=moment)


@dataclass(frozen=True)
class Geared:
    """Another transmission, with its length and its force both scaled."""

    inner: Transmission
    gear: float

    def at(self, posture: Posture) -> LengthAndMoment:
        length, moment = self.inner.at(posture)
        return LengthAndMoment(length=self.gear * length, moment=self.gear * moment)


@dataclass(frozen=True, eq=False, kw_only=True)
class JointAxis:
    """A torque on a ball joint, or a force in the world's frame and a torque on a free one.

    The torque's axis is fixed in the body, or with `in_parent` in its parent.
    """

    body: int
    force: Array
    torque: Array
    in_parent: bool

    def at(self, posture: Posture) -> LengthAndMoment:
        position, columns, _ = posture.joint(self.body)
        quaternion = position[-4:]
        axis = constant(self.torque)
        moment = ca.SX(posture.size, 1)
        own = quaternion_rotation(quaternion).T @ axis if self.in_parent else axis
        if posture.tree.bodies[self.body].kind == "free":
            moment[columns] = ca.vertcat(constant(self.force), own)
            return LengthAndMoment(length=ca.SX(0), moment=moment)
        moment[columns] = own
        return LengthAndMoment(length=ca.dot(axis, rotation_vector(quaternion)), moment=moment)


@dataclass(frozen=True, eq=False, kw_only=True)
class Thruster:
    """A force and a torque that are fixed in the frame `site`. It has no length."""

    site: Frame
    force: Array
    torque: Array

    def at(self, posture: Posture) -> LengthAndMoment:
        rotation = self.site.placement.rotation
        load = load_at(self.site, constant(rotation @ self.force), constant(rotation @ self.torque))
        return LengthAndMoment(length=ca.SX(0), moment=generalised(posture, [load]))


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteOffset:
    """The position and rotation of `site` seen from `reference`, along `force` and `torque`.

    As in MuJoCo, the joints that carry both sites feel nothing of it.
    """

    site: Frame
    reference: Frame
    force: Array
    torque: Array

    def at(self, posture: Posture) -> LengthAndMoment:
        axes = frame_rotation(posture, self.reference)
        force = axes @ constant(self.force)
        torque = axes @ constant(self.torque)
        length = ca.dot(force, posture.position(self.site) - posture.position(self.reference))
        if self.torque.any():
            rotation = _relative_quaternion(posture, self.reference, self.site)
            length += ca.dot(constant(self.torque), rotation_vector(rotation))
        moment = ca.SX(posture.size, 1)
        ends = {1: self.site, -1: self.reference}
        shared = set.intersection(*(_carriers(posture.tree, end.body) for end in ends.values()))
        for sign, end in ends.items():
            back = sign * posture.world[end.body][0].T
            moment += generalised(posture, [load_at(end, back @ force, back @ torque)])
        for body in shared:
            moment[posture.joint(body).columns] = 0
        return LengthAndMoment(length=length, moment=ca.sparsify(moment))


@dataclass(frozen=True, eq=False)
class SpatialTendon:
    """A spatial tendon. Each branch is the sites that it runs through, and its pulley's divisor."""

    branches: tuple[tuple[tuple[Frame, ...], float], ...]

    def at(self, posture: Posture) -> LengthAndMoment:
        length, loads = ca.SX(0), []
        for sites, divisor in self.branches:
            for first, second in pairwise(sites):
                if first.body == second.body:
                    rigid = second.placement.translation - first.placement.translation
                    length += float(np.linalg.norm(rigid)) / divisor
                    continue
                span = posture.position(second) - posture.position(first)
                length += ca.norm_2(span) / divisor
                # Where the two ends meet, the tendon has no direction and exerts nothing.
                pull = span / (ca.sqrt(ca.sumsqr(span) + 1e-30) * divisor)
                loads += [world_load(posture, second, pull), world_load(posture, first, -pull)]
        return LengthAndMoment(length=length, moment=generalised(posture, loads))


def load_at(frame: Frame, force: ca.SX, torque: ca.SX) -> Load:
    """A force at the origin of `frame` and a torque, both in the axes of its body."""
    arm = constant(frame.placement.translation)
    return Load(frame.body, Pair(angular=torque + ca.cross(arm, force), linear=force))


def world_load(posture: Posture, frame: Frame, force: ca.SX) -> Load:
    """A force in the world's axes, at the origin of `frame`."""
    return load_at(frame, posture.world[frame.body][0].T @ force, ca.SX.zeros(3))


def generalised(posture: Posture, loads: list[Load]) -> ca.SX:
    """The generalised force of `loads`, as a sparse column."""
    wrenches: dict[int, Pair] = {}
    for body, wrench in loads:
        wrenches[body] = wrench.plus(wrenches[body]) if body in wrenches else wrench
    return ca.sparsify(posture.generalised(wrenches))


def frame_rotation(posture: Posture, frame: Frame) -> ca.SX:
    return posture.world[frame.body][0] @ constant(frame.placement.rotation)


def _carriers(tree: Tree, body: int) -> set[int]:
    """`body` and all between it and the world."""
    return set() if body == WORLD else {body} | _carriers(tree, tree.bodies[body].parent)


def _relative_quaternion(posture: Posture, base: Frame, frame: Frame) -> ca.SX:
    """The rotation from `base` to `frame`, at some length: it vanishes only at half a turn."""
    rotation = frame_rotation(posture, base).T @ frame_rotation(posture, frame)
    return ca.vertcat(1 + ca.trace(rotation), 2 * ca.inv_skew(rotation))
