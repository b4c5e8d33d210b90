"""A robot's spheres on its moving bodies, and the pairs of links that must stay apart."""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.expressions.batched import Batched
from svddp.model.geometry.ball_tree import Ball, ball_tree
from svddp.model.geometry.distances import distances_between
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot, tree_of
from svddp.model.robots.tree import WORLD
from svddp.model.support.aliases import (
    NumPyOrJaxArray,
)
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError

# A pose is a rotation, column by column, and then an origin.
POSE_SIZE = 12
# Random postures show which links always overlap, and how far a joint moves the spheres.
_POSTURES = 128


class Link(NamedTuple):
    """`spheres` holds the indices of its own, and `body` may be WORLD."""

    name: str
    body: int
    spheres: np.ndarray


class SphereModel:
    """Poses are listed for the world and then for each body, so that of body i is number i + 1.

    Attributes:
        links: Those that have spheres; the ones that move come first.
        offsets, radii, bodies: For each sphere, with its offset in its body's frame.
    """

    def __init__(self, robot: Robot) -> None:
        self.tree = tree_of(robot)
        self.robot = robot
        frames = self.tree.frames
        self.links: list[Link] = []
        offsets: list[Array] = []
        radii: list[float] = []
        spheres = robot.spheres
        for name in sorted(spheres, key=lambda name: frames[name].body == WORLD):
            body, placement = frames[name]
            own = len(radii) + np.arange(len(spheres[name]))
            self.links.append(Link(name=name, body=body, spheres=own))
            offsets += [placement.apply(offset) for offset, _ in spheres[name]]
            radii += [radius for _, radius in spheres[name]]
        self.moving_links = [link for link in self.links if link.body != WORLD]
        if not self.moving_links:
            raise ModelError(
                "the robot has no collision geometry on a link that moves: give its file "
                "<collision> elements, or add shapes with robot.holding"
            )
        self.offsets, self.radii = np.array(offsets), np.array(radii)
        self.bodies = np.concatenate([[link.body] * len(link.spheres) for link in self.links])

    def __reduce__(self) -> tuple[object, ...]:
        return SphereModel, (self.robot,)

    def link_of(self, sphere: int) -> str:
        return next(link.name for link in self.links if sphere in link.spheres)

    @cached_property
    def balls(self) -> list[list[Ball]]:
        """For each link."""
        return [ball_tree(self.offsets, self.radii, link.spheres) for link in self.links]

    @cached_property
    def link_pairs(self) -> list[tuple[int, int]]:
        """The indices of the links that must stay apart."""
        pairs = combinations(range(len(self.links)), 2)
        return [(a, b) for a, b in pairs if self._must_stay_apart(self.links[a], self.links[b])]

    @cached_property
    def sphere_pairs(self) -> np.ndarray:
        """Their spheres, shape (pairs, 2)."""
        own = [link.spheres for link in self.links]
        grids = [np.meshgrid(own[a], own[b], indexing="ij") for a, b in self.link_pairs]
        return np.vstack([np.zeros((0, 2), int), *(np.reshape(grid, (2, -1)).T for grid in grids)])

    @cached_property
    def levers(self) -> Array:
        """For each entry of `q`, the farthest that a unit of it was seen to move a sphere."""
        nudge = 1e-4
        steps = nudge * np.eye(self.robot.nq)
        moves = (self.centres_at(self._postures + step) - self._centres for step in steps)
        return np.array([np.linalg.norm(move, axis=-1).max() / nudge for move in moves])

    def poses(self, q: ca.SX) -> ca.SX:
        """All of them in one column."""
        placed = Posture(self.tree, q).world.values()
        return ca.densify(ca.vertcat(*[ca.vec(ca.horzcat(*pose)) for pose in placed]))

    def centres(self, poses: NumPyOrJaxArray) -> NumPyOrJaxArray:
        """Shape (..., spheres, 3), from NumPy's or JAX's rows of `poses`; or their velocities."""
        own = poses.reshape(*poses.shape[:-1], -1, 4, 3)[..., self.bodies + 1, :, :]
        return (own[..., :3, :] * self.offsets[:, :, None]).sum(-2) + own[..., 3, :]

    def centres_at(self, postures: Array) -> Array:
        centres: Array = self.centres(self._poses_at(postures))
        return centres

    @cached_property
    def _poses_at(self) -> Batched:
        q = ca.SX.sym("q", self.robot.nq)
        return Batched([q], self.poses(q))

    @cached_property
    def _postures(self) -> Array:
        robot = self.robot
        random = np.random.default_rng(0)
        lower, upper = np.clip(
            [robot.lower, robot.upper], robot.neutral - np.pi, robot.neutral + np.pi
        )
        postures = random.uniform(lower, upper, (_POSTURES, robot.nq))
        if robot.floating_base:
            postures[:, 3:7] /= np.linalg.norm(postures[:, 3:7], axis=1, keepdims=True)
        return postures

    @cached_property
    def _centres(self) -> Array:
        return self.centres_at(self._postures)

    def _must_stay_apart(self, first: Link, second: Link) -> bool:
        geometry = self.tree.geometry
        if first.body == second.body or frozenset((first.name, second.name)) in geometry.may_touch:
            return False
        if not geometry.pairs_listed and self._are_joined(first.body, second.body):
            return False
        return not self._always_overlap(first.spheres, second.spheres)

    def _are_joined(self, first: int, second: int) -> bool:
        """By one joint, or by several with no geometry between them."""
        above = min(first, second)
        body = self.tree.bodies[max(first, second)].parent
        while body not in (above, WORLD) and body not in self.bodies:
            body = self.tree.bodies[body].parent
        return body == above

    def _always_overlap(self, first: np.ndarray, second: np.ndarray) -> bool:
        """No motion could part such links, and many SRDF files miss a pair of them."""
        touching = self.radii[first, None] + self.radii[second]
        return all(
            (distances_between(at[first], at[second]) < touching).any() for at in self._centres
        )
