"""What a description may add to its tree of bodies. The room `mechanisms` implements these."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import casadi as ca
import numpy as np

from svddp.model.support.checks import Array

if TYPE_CHECKING:
    from svddp.model.robots.rigid_body import Posture


class Keyframe(NamedTuple):
    """A named state in an MJCF file, with its controls.

    Attributes:
        q: The positions.
        v: The velocities.
        activation: The states of the actuators that have one.
        u: The controls.
    """

    q: Array
    v: Array
    activation: Array
    u: Array

    @property
    def state(self) -> Array:
        """As `add_robot` declares it, for `solve` and `simulate` to start from."""
        return np.concatenate([self.q, self.v, self.activation])


class ActivationRange(NamedTuple):
    """The bounds of the state that the actuator `name` has."""

    name: str
    lower: float
    upper: float


class Actuation(Protocol):
    """Actuators whose force is more than a constant times their control."""

    @property
    def activations(self) -> list[ActivationRange]: ...

    def force(self, posture: "Posture", v: ca.SX, u: ca.SX, activation: ca.SX) -> ca.SX:
        """Their generalised force, for a `u` inside its bounds."""

    def activation_rate(self, u: ca.SX, activation: ca.SX) -> ca.SX: ...

    def unlimited(self) -> "Actuation":
        """The same with no force range."""


class PassiveForce(Protocol):
    def force(self, posture: "Posture", v: ca.SX) -> ca.SX:
        """Its generalised force."""


class Limit(Protocol):
    """A limit on `q` that is no bound on one entry."""

    @property
    def name(self) -> str: ...

    def relations(self, posture: "Posture") -> list[ca.SX]: ...
