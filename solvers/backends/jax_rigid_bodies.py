"""Forward dynamics of a `Skeleton` in JAX, for all bodies at once. Its twin is in `c/chain/`.

Spatial vectors are rows (angular, linear), in the world's frame and about its origin.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve

from svddp.model.expressions.rigid_bodies import JointKind, Skeleton

# Where each field of `TreeBody.numbers` ends.
_FIELD_ENDS = (9, 12, 13, 16)


class Arguments(NamedTuple):
    """Those of `RigidBodies`, whose force is `force - added_mass @ accelerations`."""

    positions: jax.Array
    velocities: jax.Array
    force: jax.Array
    added_mass: jax.Array


class _Placed(NamedTuple):
    """Each freedom's axis and factor by column of the velocities, and each body's inertia."""

    axes: jax.Array
    selection: jax.Array
    inertias: jax.Array
    gravity: jax.Array


class _Moving(NamedTuple):
    """For each body."""

    velocity: jax.Array
    acceleration: jax.Array
    momentum: jax.Array
    force: jax.Array


class JaxRigidBodies:
    """`accelerations(numbers, arguments)` has the closed-form derivative of forward dynamics."""

    def __init__(self, skeleton: Skeleton) -> None:
        self._skeleton = skeleton
        self._parents = np.array([body.parent for body in skeleton.bodies])
        self._kinds = np.array([body.kind for body in skeleton.bodies])
        self._bodies = np.array([freedom.body for freedom in skeleton.freedoms])
        self._axes = np.array([freedom.axis for freedom in skeleton.freedoms])
        self._ancestry = skeleton.ancestry.astype(float)
        # Whether each freedom moves each body, and whether it moves each freedom's body.
        self._moves = self._ancestry[:, self._bodies]
        self._carries = self._moves[self._bodies]
        self.accelerations = jax.custom_jvp(self._accelerations)
        self.accelerations.defjvp(self._accelerations_and_change)

    def _accelerations(self, numbers: jax.Array, arguments: Arguments) -> jax.Array:
        placed = self._place(numbers, arguments.positions)
        moving = self._move(placed, arguments.velocities, 0 * arguments.velocities)
        bias = (placed.axes * (self._moves.T @ moving.force)).sum(1) @ placed.selection
        return cho_solve((self._factor(placed, arguments), True), arguments.force - bias)

    def _accelerations_and_change(
        self, primals: tuple[jax.Array, Arguments], tangents: tuple[jax.Array, Arguments]
    ) -> tuple[jax.Array, jax.Array]:
        """The change of `force - inverse dynamics`, divided by the mass matrix."""
        (numbers, arguments), change = primals, tangents[1]
        accelerations = self.accelerations(numbers, arguments)
        placed = self._place(numbers, arguments.positions)
        moving = self._move(placed, arguments.velocities, accelerations)
        by_position, by_velocity = self._partials(placed, moving)
        needed = by_position @ self._displacements(arguments.positions, change.positions)
        needed += by_velocity @ (placed.selection @ change.velocities)
        excess = change.force - change.added_mass @ accelerations - needed @ placed.selection
        inverse = cho_solve((self._factor(placed, arguments), True), jnp.eye(len(accelerations)))
        return accelerations, inverse @ excess

    def _by_body(self, positions: jax.Array) -> jax.Array:
        """Four entries for each body: a ball's quaternion, or a number and three of no meaning."""
        first = np.array([body.first_position for body in self._skeleton.bodies])
        return positions[np.minimum(first[:, None] + np.arange(4), len(positions) - 1)]

    def _quaternions(self, positions: jax.Array) -> jax.Array:
        """Of each joint's rotation."""
        own, kinds = self._by_body(positions), self._kinds[:, None]
        half = jnp.where(kinds == JointKind.HINGE, own[:, :1] / 2, 0)
        about_z = jnp.hstack([jnp.cos(half), 0 * half, 0 * half, jnp.sin(half)])
        return jnp.where(kinds == JointKind.BALL, own, about_z)

    def _displacements(self, positions: jax.Array, change: jax.Array) -> jax.Array:
        """How far each freedom moves with a small `change` of the positions."""
        turn, own = self._quaternions(positions), self._by_body(change)
        spin = (
            turn[:, :1] * own[:, 1:] - own[:, :1] * turn[:, 1:] - jnp.cross(turn[:, 1:], own[:, 1:])
        )
        spin *= 2 / (turn**2).sum(1, keepdims=True)
        kinds = self._kinds[self._bodies]
        along = jnp.where(kinds == JointKind.TRANSLATION, 0, own[self._bodies, 0])
        return jnp.where(kinds == JointKind.BALL, spin[self._bodies, self._axes], along)

    def _place(self, numbers: jax.Array, positions: jax.Array) -> _Placed:
        freedoms = self._skeleton.freedoms
        gravity, table, factors = jnp.split(numbers, [3, len(numbers) - len(freedoms)])
        fields = jnp.split(table.reshape(len(self._parents), -1), _FIELD_ENDS, axis=1)
        rotation, translation, mass, centre, inertia = fields
        rotation = rotation.reshape(-1, 3, 3)
        slid = jnp.where(self._kinds == JointKind.SLIDE, self._by_body(positions)[:, 0], 0)
        rotation, origin = self._in_world(
            _product(rotation, _rotations(self._quaternions(positions))),
            translation + slid[:, None] * rotation[:, :, 2],
        )
        direction = rotation[self._bodies, :, self._axes]
        turning = jnp.hstack([direction, jnp.cross(origin[self._bodies], direction)])
        is_linear = np.array([[freedom.is_linear] for freedom in freedoms])
        columns = np.eye(self._skeleton.size)[[freedom.column for freedom in freedoms]]
        turned = _product(_product(rotation, inertia.reshape(-1, 3, 3)), rotation.mT)
        return _Placed(
            axes=jnp.where(is_linear, jnp.hstack([0 * direction, direction]), turning),
            selection=factors[:, None] * columns,
            inertias=_spatial_inertias(mass, origin + _times(rotation, centre), turned),
            gravity=gravity,
        )

    def _in_world(self, rotation: jax.Array, origin: jax.Array) -> tuple[jax.Array, jax.Array]:
        """From placements in the parents. Each pass doubles the length of chain behind them."""
        rotation = jnp.concatenate([rotation, jnp.eye(3)[None]])
        origin, anchors = jnp.vstack([origin, jnp.zeros(3)]), np.append(self._parents, -1)
        while (anchors >= 0).any():
            origin = origin[anchors] + _times(rotation[anchors], origin)
            rotation, anchors = _product(rotation[anchors], rotation), anchors[anchors]
        return rotation[:-1], origin[:-1]

    def _of_parents(self, rows: jax.Array, of_world: jax.Array) -> jax.Array:
        return jnp.vstack([rows, of_world])[self._parents]

    def _move(self, placed: _Placed, velocities: jax.Array, accelerations: jax.Array) -> _Moving:
        velocity = self._moves @ (placed.axes * (placed.selection @ velocities)[:, None])
        drift = _motion_cross(self._of_parents(velocity, jnp.zeros(6)), velocity)
        acceleration = self._moves @ (placed.axes * (placed.selection @ accelerations)[:, None])
        acceleration += self._ancestry @ drift + _lift(placed.gravity)
        momentum = _times(placed.inertias, velocity)
        force = _times(placed.inertias, acceleration) + _force_cross(velocity, momentum)
        return _Moving(velocity=velocity, acceleration=acceleration, momentum=momentum, force=force)

    def _carried(self, by_body: jax.Array) -> jax.Array:
        """For each freedom, the sum over the bodies that it moves."""
        return jnp.tensordot(self._moves.T, by_body, 1)

    def _paired(self, outer_row: jax.Array, inner_row: jax.Array) -> jax.Array:
        """The first's entries where the column's joint carries the row's, else the second's."""
        return jnp.where(self._carries > 0, outer_row, self._carries.T * inner_row)

    def _factor(self, placed: _Placed, arguments: Arguments) -> jax.Array:
        """The lower Cholesky factor of the mass matrix."""
        entries = _times(self._carried(placed.inertias), placed.axes) @ placed.axes.T
        mass = placed.selection.T @ self._paired(entries, entries.T) @ placed.selection
        return jnp.linalg.cholesky(mass + arguments.added_mass)

    def _partials(self, placed: _Placed, moving: _Moving) -> tuple[jax.Array, jax.Array]:
        """Of each freedom's force by each one's position and velocity, as in `first_order.h`."""
        axes, inertia = placed.axes, self._carried(placed.inertias)
        half_rate = _force_cross(moving.velocity[:, None], placed.inertias)
        rate, momentum = self._carried(half_rate + half_rate.mT), self._carried(moving.momentum)
        coriolis = _times(rate, axes) - _force_cross(axes, momentum)

        def partials(velocity: jax.Array, acceleration: jax.Array, turn: jax.Array) -> jax.Array:
            force = _times(inertia, acceleration) + _times(rate, velocity)
            force += _force_cross(velocity, momentum) + turn
            outer_row = _times(inertia, axes) @ acceleration.T + coriolis @ velocity.T
            return self._paired(outer_row, axes @ force.T)

        carrier = self._of_parents(moving.velocity, jnp.zeros(6))[self._bodies]
        speeding = self._of_parents(moving.acceleration, _lift(placed.gravity))[self._bodies]
        swing = _motion_cross(carrier, axes)
        bend = _motion_cross(speeding, axes) + _motion_cross(carrier, swing)
        sweep = swing + _motion_cross(moving.velocity[self._bodies], axes)
        turn = _force_cross(axes, self._carried(moving.force))
        return partials(swing, bend, turn), partials(axes, sweep, 0 * turn)


def _lift(gravity: jax.Array) -> jax.Array:
    """Gravity acts as an upward acceleration of the world."""
    return jnp.concatenate([jnp.zeros(3), -gravity])


def _times(matrices: jax.Array, vectors: jax.Array) -> jax.Array:
    """XLA fuses this with its neighbours, but calls a library for each small `@`."""
    return (matrices * vectors[..., None, :]).sum(-1)


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    return (left[..., None] * right[..., None, :, :]).sum(-2)


def _skew(vectors: jax.Array) -> jax.Array:
    return jnp.cross(jnp.eye(3), vectors[:, None])


def _rotations(quaternions: jax.Array) -> jax.Array:
    turning, scale = _skew(quaternions[:, 1:]), 2 / (quaternions**2).sum(1)[:, None, None]
    return jnp.eye(3) + scale * (quaternions[:, :1, None] * turning + _product(turning, turning))


def _spatial_inertias(mass: jax.Array, centre: jax.Array, inertia: jax.Array) -> jax.Array:
    moment, masses = _skew(mass * centre), mass[:, None] * jnp.eye(3)
    return jnp.block([[inertia - _product(moment, _skew(centre)), moment], [-moment, masses]])


def _motion_cross(carrier: jax.Array, motion: jax.Array) -> jax.Array:
    spin, speed = carrier[..., :3], carrier[..., 3:]
    linear = jnp.cross(spin, motion[..., 3:]) + jnp.cross(speed, motion[..., :3])
    return jnp.concatenate([jnp.cross(spin, motion[..., :3]), linear], axis=-1)


def _force_cross(carrier: jax.Array, force: jax.Array) -> jax.Array:
    spin, speed = carrier[..., :3], carrier[..., 3:]
    angular = jnp.cross(spin, force[..., :3]) + jnp.cross(speed, force[..., 3:])
    return jnp.concatenate([angular, jnp.cross(spin, force[..., 3:])], axis=-1)
