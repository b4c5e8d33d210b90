"""A robot's dynamics and kinematics, for symbols or numbers."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from svddp.model.expressions.implicit import System, systems_of
from svddp.model.geometry.shapes import Shape
from svddp.model.robots.forward_dynamics import forward_dynamics
from svddp.model.robots.held_objects import with_object
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.tree import Frame, Tree
from svddp.model.support.aliases import Expression
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.translation.symbols import is_sympy

# SX, MX or an array: the kind of the arguments.
Result: TypeAlias = Any


class Robot:
    """What `load_urdf` and `load_mjcf` return. Its methods take CasADi symbols or numbers.

    `q` and `v` hold one entry for each of `joint_names`. A floating base comes before them: in `q`
    its position and quaternion (w, x, y, z), and in `v` its linear velocity in the world's frame
    and its angular velocity in its own. Any further free joint has the same entries, and a ball
    joint has a quaternion and an angular velocity.

    Attributes:
        joint_names: The joints with a coordinate of their own; mimic joints follow theirs.
        frame_names: The links, and other named places.
        floating_base: Whether the base moves freely.
        nq: The length of `q`.
        nv: The length of `v`.
        coordinates: For each joint by name, the slices `q` and `v` of its entries.
        lower: The lowest `q`.
        upper: The highest `q`.
        velocity_limit: The largest size of each entry of `v`.
        effort_limit: The largest size of each generalised force; zero on a floating base.
        neutral: The `q` of the description, moved inside the limits.
        actuators: For each control its `name`, `joint`, `gear`, `lower` and `upper`.
        activation_names: The actuators that have a state of their own, such as a filter's.
        keyframes: An MJCF file's, by name, each with `q`, `v`, `activation`, `u` and `state`.
    """

    def __init__(self, tree: Tree) -> None:
        own = tree.independent
        self._tree, self.floating_base = tree, tree.floating
        self.joint_names, self.frame_names = [b.joint for b in tree.joints], list(tree.frames)
        self.nq, self.nv = tree.nq, tree.nv
        places = zip(tree.bodies, tree.coordinates, strict=True)
        self.coordinates = {b.joint: place for b, place in places if b.joint and not b.mimic}
        nq, nv = [body.nq for body in own], [body.nv for body in own]
        self.lower = np.repeat([body.lower for body in own], nq)
        self.upper = np.repeat([body.upper for body in own], nq)
        self.velocity_limit = np.repeat([body.max_velocity for body in own], nv)
        efforts = [0.0 if body.kind == "free" else body.max_effort for body in own]
        self.effort_limit = np.repeat(efforts, nv)
        described = [body.pose[-body.nq :] if body.has_quaternion else body.initial for body in own]
        self.neutral = np.clip(np.hstack(described), self.lower, self.upper)
        self.actuators, self.keyframes = tree.controls, dict(tree.keyframes)
        stateful = tree.actuation.activations if tree.actuation else []
        self.activation_names = [activation.name for activation in stateful]
        self._functions: dict[Hashable, ca.Function] = {}
        self._systems: dict[float, System] = {}

    def acceleration(self, q: Expression, v: Expression, torque: Expression) -> Result:
        """`v'` under gravity, damping, springs and the generalised force `torque`.

        With a floating base, `torque` may leave out the base's six entries.
        """

        def build(v: ca.SX, torque: ca.SX) -> ca.SX:
            posture, a = self._posture, ca.SX.sym("a", self.nv)
            return forward_dynamics(posture, v, a, posture.mass_matrix(), torque)

        torque = _column("torque", torque)
        if self.floating_base and torque.numel() == self.nv - 6:
            torque = ca.vertcat(ca.DM.zeros(6), torque)
        return self._call("acceleration", build, q=q, v=v, torque=torque)

    def actuator_force(
        self, q: Expression, v: Expression, u: Expression, activation: Expression = ()
    ) -> Result:
        """The generalised force of the controls `u`, each of which is held inside its bounds."""

        def build(v: ca.SX, u: ca.SX, activation: ca.SX) -> ca.SX:
            return actuator_force(self._posture, v, self._bounded(u), activation)

        return self._call("force", build, q=q, v=v, u=u, activation=activation)

    def activation_rate(self, u: Expression, activation: Expression) -> Result:
        """The rate of `activation`, which has an entry for each of `activation_names`."""

        def build(u: ca.SX, activation: ca.SX) -> ca.SX:
            actuation = self._tree.actuation
            return (
                actuation.activation_rate(self._bounded(u), activation) if actuation else activation
            )

        return self._call("activation", build, q=self.neutral, u=u, activation=activation)

    def inverse_dynamics(self, q: Expression, v: Expression, a: Expression) -> Result:
        """The generalised force under which `v'` is `a`."""
        return self._call(
            "inverse", lambda v, a: self._posture.inverse_dynamics(v, a), q=q, v=v, a=a
        )

    def mass_matrix(self, q: Expression) -> Result:
        """Shape (nv, nv), with the armature."""
        matrix = self._call("mass", lambda: self._posture.mass_matrix(), q=q)
        return matrix.reshape(self.nv, self.nv) if isinstance(matrix, np.ndarray) else matrix

    def frame_position(self, name: str, q: Expression) -> Result:
        """The origin of the frame `name`, in the world."""
        frame = frame_of(self, name)
        return self._call(("position", name), lambda: self._posture.position(frame), q=q)

    def frame_rotation(self, name: str, q: Expression) -> Result:
        """The matrix whose columns are the axes of the frame `name`, in the world."""
        body, placement = frame_of(self, name)

        def build() -> ca.SX:
            return self._posture.world[body][0] @ ca.DM(placement.rotation)

        return self._call(("rotation", name), build, q=q)

    @property
    def spheres(self) -> dict[str, list[tuple[Array, float]]]:
        """For each link, spheres that cover its collision geometry, as (offset, radius)."""
        return self._tree.geometry.fitted().spheres

    @property
    def sphere_errors(self) -> dict[str, float]:
        """For each link, how far its spheres stand out of its geometry at most, in metres."""
        return self._tree.geometry.fitted().errors

    def holding(
        self,
        shapes: Shape | Iterable[Shape],
        frame: str,
        *,
        name: str = "held",
        may_touch: Iterable[str] = (),
    ) -> "Robot":
        """A robot like this one that carries an object, which collides but has no mass.

        Args:
            shapes: The object, in the coordinates of `frame`.
            name: The object's name among the frames and spheres.
            may_touch: Links that the object may touch, such as fingers.
        """
        return Robot(with_object(self._tree, shapes, frame, name, may_touch))

    def __repr__(self) -> str:
        return f"Robot(joint_names={self.joint_names}, floating_base={self.floating_base})"

    def __getstate__(self) -> dict[str, Any]:
        # Symbols cannot be pickled, and the tags in built functions hold only in this process.
        kept = {name: value for name, value in vars(self).items() if name != "_posture"}
        return kept | {"_functions": {}, "_systems": {}}

    @cached_property
    def _posture(self) -> Posture:
        return Posture(self._tree, ca.SX.sym("q", self.nq))

    def _bounded(self, u: ca.SX) -> ca.SX:
        lower, upper = (ca.DM([own[end] for own in self.actuators]) for end in (-2, -1))
        return ca.fmin(ca.fmax(u, lower), upper)

    def _entries(self, argument: str) -> tuple[int, list[str]]:
        """The length of a method's `argument`, and what its entries are for."""
        if argument == "u":
            return len(self.actuators), [actuator.name for actuator in self.actuators]
        if argument == "activation":
            return len(self.activation_names), self.activation_names
        names = ["the floating base"] * self.floating_base + self.joint_names
        return self.nq if argument == "q" else self.nv, names

    def _call(self, key: Hashable, build: Callable[..., ca.SX], **arguments: Expression) -> Result:
        """Evaluate what `build` makes of the arguments after `q`, which `_posture` stands for."""
        sizes = {name: self._entries(name)[0] for name in arguments}
        columns = [_column(name, value) for name, value in arguments.items()]
        for (name, size), column in zip(sizes.items(), columns, strict=True):
            if column.numel() != size:
                raise ModelError(
                    f"{name} has {column.numel()} entries, but {size} are needed: "
                    f"{', '.join(self._entries(name)[1])}"
                )
        if key not in self._functions:
            symbols = [ca.SX.sym(name, size) for name, size in sizes.items() if name != "q"]
            output = ca.densify(build(*symbols))
            self._systems = self._systems | systems_of(output)
            self._functions[key] = ca.Function("robot", [self._posture.q, *symbols], [output])
        result = self._functions[key](*columns)
        if not isinstance(result, ca.DM):
            return result
        numbers: Array = result.full()
        if not np.isfinite(numbers).all():
            raise ModelError("the result is not finite: the mass matrix is singular at this q")
        return numbers.ravel() if result.is_column() else numbers


def actuator_force(posture: Posture, v: ca.SX, u: ca.SX, activation: ca.SX) -> ca.SX:
    """The generalised force of controls that are inside their bounds."""
    tree = posture.tree
    if tree.actuation:
        return tree.actuation.force(posture, v, u, activation)
    bodies = {body.joint: i for i, body in enumerate(tree.bodies)}
    total = ca.SX.zeros(tree.nv)
    for i, motor in enumerate(tree.controls):
        total[tree.coordinates[bodies[motor.joint]].v] += motor.gear * u[i]
    return total


def tree_of(robot: Robot) -> Tree:
    """The description behind `robot`."""
    if not isinstance(robot, Robot):
        raise ModelError(f"a Robot is needed, as from load_urdf, not {robot!r:.80}")
    return robot._tree


def frame_of(robot: Robot, name: str) -> Frame:
    """The frame `name` of `robot`."""
    frames = tree_of(robot).frames
    if name not in frames:
        raise ModelError(f"the robot has no frame {name!r}; {suggest(name, frames)}")
    return frames[name]


def of_motion(
    robot: Robot,
    key: Hashable,
    build: Callable[[Posture, ca.SX], ca.SX],
    q: Expression,
    v: Expression,
) -> Result:
    """What `build` makes of a posture and velocities, at `q` and `v`. It is kept under `key`."""
    return robot._call(key, lambda symbol: build(robot._posture, symbol), q=q, v=v)


def _column(name: str, value: Expression) -> ca.SX | ca.MX | ca.DM:
    if is_sympy(value):
        raise ModelError(f"{name} is SymPy, but a Robot takes CasADi symbols or numbers")
    if isinstance(value, list | tuple) and any(isinstance(v, ca.SX | ca.MX) for v in value):
        value = ca.vertcat(*value)
    if isinstance(value, ca.SX | ca.MX):
        return ca.vec(value)
    return ca.DM(number_array(name, value).ravel())
