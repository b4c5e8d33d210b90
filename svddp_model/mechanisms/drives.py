"""Affine actuators, which include motors and position and velocity servos, with their limits."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca

from svddp.model.mechanisms.passive import GravityCompensation
from svddp.model.mechanisms.transmissions import LengthAndMoment, Transmission
from svddp.model.robots.additions import ActivationRange
from svddp.model.robots.rigid_body import Posture

Range = tuple[float, float]
UNLIMITED = (-math.inf, math.inf)


class Affine(NamedTuple):
    """A function of a transmission's length and velocity."""

    constant: float = 0.0
    per_length: float = 0.0
    per_velocity: float = 0.0

    def at(self, length: ca.SX, velocity: ca.SX) -> ca.SX:
        return self.constant + self.per_length * length + self.per_velocity * velocity


@dataclass(frozen=True, kw_only=True)
class Activation:
    """A state between a control and its force.

    Attributes:
        time_constant: That of a first-order filter of the control, or None for its integral.
        lead: The force follows the state as it will be this many seconds later.
    """

    time_constant: float | None
    bounds: Range
    lead: float

    def rate(self, control: ca.SX, state: ca.SX) -> ca.SX:
        return control if self.time_constant is None else (control - state) / self.time_constant

    def output(self, control: ca.SX, state: ca.SX) -> ca.SX:
        if not self.lead:
            return state
        return clamped(state + self.lead * self.rate(control, state), self.bounds)


@dataclass(frozen=True, kw_only=True)
class Drive:
    """The force is `gain` times the control or its activation, plus `bias`, inside `forces`.

    Attributes:
        period: If the length is an angle on a circle, a servo heads for the nearest target.
    """

    name: str
    transmission: Transmission
    gain: Affine
    bias: Affine
    forces: Range = UNLIMITED
    activation: Activation | None = None
    period: float | None = None

    def unclamped_force(self, transmitted: LengthAndMoment, v: ca.SX, signal: ca.SX) -> ca.SX:
        """The force before any limit."""
        length = transmitted.length
        velocity = transmitted.velocity(v)
        if self.period:
            signal = signal - self.period * ca.floor((signal - length) / self.period + 0.5)
        return self.gain.at(length, velocity) * signal + self.bias.at(length, velocity)


class TendonRange(NamedTuple):
    """Drives on one tendon, which are scaled alike until their sum is inside `forces`."""

    drives: tuple[int, ...]
    forces: Range


class JointRange(NamedTuple):
    """The range of all drives' force on the joint of `body`. `compensations` count as theirs."""

    body: int
    forces: Range
    compensations: tuple[GravityCompensation, ...]


@dataclass(frozen=True, kw_only=True)
class Drives:
    """A robot's `Actuation`, with a drive for each control."""

    drives: tuple[Drive, ...]
    tendon_ranges: tuple[TendonRange, ...] = ()
    joint_ranges: tuple[JointRange, ...] = ()

    @property
    def activations(self) -> list[ActivationRange]:
        return [ActivationRange(d.name, *d.activation.bounds) for d in self.drives if d.activation]

    def activation_rate(self, u: ca.SX, activation: ca.SX) -> ca.SX:
        rates = [own.rate(u[i], activation[slot]) for slot, (i, own) in enumerate(self._stateful())]
        return ca.vertcat(ca.SX(0, 1), *rates)

    def force(self, posture: Posture, v: ca.SX, u: ca.SX, activation: ca.SX) -> ca.SX:
        transmitted = [drive.transmission.at(posture) for drive in self.drives]
        signals = self._signals(u, activation)
        forces = [
            drive.unclamped_force(transmitted[i], v, signals[i])
            for i, drive in enumerate(self.drives)
        ]
        forces = self._within_tendon_ranges(forces)
        total = ca.SX.zeros(posture.size)
        for drive, own, force in zip(self.drives, transmitted, forces, strict=True):
            total += own.moment * clamped(force, drive.forces)
        return self._within_joint_ranges(total, posture, v)

    def _signals(self, u: ca.SX, activation: ca.SX) -> ca.SX:
        """What each gain multiplies: the control, or its activation if it has one."""
        signals = ca.SX(u)
        for slot, (i, own) in enumerate(self._stateful()):
            signals[i] = own.output(u[i], activation[slot])
        return signals

    def _within_tendon_ranges(self, forces: list[ca.SX]) -> list[ca.SX]:
        forces = list(forces)
        for tendon in self.tendon_ranges:
            share = _allowed_share(sum(forces[i] for i in tendon.drives), tendon.forces)
            for i in tendon.drives:
                forces[i] = share * forces[i]
        return forces

    def _within_joint_ranges(self, total: ca.SX, posture: Posture, v: ca.SX) -> ca.SX:
        total = ca.SX(total)
        for joint in self.joint_ranges:
            column = posture.joint(joint.body).columns
            # These act in any case, as passive forces, and here only use up the range.
            compensating = sum(
                (own.force(posture, v)[column] for own in joint.compensations), ca.SX(0)
            )
            total[column] = clamped(total[column] + compensating, joint.forces) - compensating
        return total

    def unlimited(self) -> "Drives":
        return Drives(drives=tuple(replace(drive, forces=UNLIMITED) for drive in self.drives))

    def _stateful(self) -> list[tuple[int, Activation]]:
        return [(i, drive.activation) for i, drive in enumerate(self.drives) if drive.activation]


def clamped(value: ca.SX, ends: Range) -> ca.SX:
    lower, upper = ends
    value = ca.fmax(value, lower) if math.isfinite(lower) else value
    return ca.fmin(value, upper) if math.isfinite(upper) else value


def _allowed_share(total: ca.SX, ends: Range) -> ca.SX:
    lower, upper = ends
    return ca.if_else(total > upper, upper / total, ca.if_else(total < lower, lower / total, 1))
