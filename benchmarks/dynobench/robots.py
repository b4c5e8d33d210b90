"""Dynobench's robots by name: their dynamics, limits and shapes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from dynobench import dynamics
from dynobench.dynamics import euler
from dynobench.shapes import Ball, Rectangle

INF = math.inf

# Where a robot with an attitude keeps it among its states.
QUATERNION = slice(3, 7)


class Robot(NamedTuple):
    """Attributes:
    step: The next state, from (x, u, dt).
    dt: The longest step allowed.
    state_limits: The largest magnitude of each state. The environment bounds the position.
    shapes: The robot's parts at a state.
    dimensions: Those of its environment.
    fixed_base: Otherwise the first states are the position.
    angles: The states for which a whole turn changes nothing.
    headings: The angles that point along the way, in a robot on wheels.
    hover: For a flyer, the value of every control that holds it up.
    own_gaps: Expressions of a state that must not be negative, whatever the obstacles.
    """

    step: Callable
    dt: float
    control_lower: tuple[float, ...]
    control_upper: tuple[float, ...]
    state_limits: tuple[float, ...]
    shapes: Callable
    dimensions: int = 2
    fixed_base: bool = False
    angles: tuple[int, ...] = ()
    headings: tuple[int, ...] = ()
    has_quaternion: bool = False
    hover: float | None = None
    own_gaps: Callable = lambda x: []

    @property
    def state_size(self):
        return len(self.state_limits)

    @property
    def control_size(self):
        return len(self.control_lower)

    @property
    def position_size(self):
        return 0 if self.fixed_base else self.dimensions


def chassis(x):
    return [Rectangle(centre=x[:2], angle=x[2], length=0.5, width=0.25)]


def chassis_and_trailer(x):
    centre = x[:2] - dynamics.HITCH_LENGTH * ca.vertcat(ca.cos(x[3]), ca.sin(x[3]))
    return [*chassis(x), Rectangle(centre=centre, angle=x[3], length=0.3, width=0.25)]


def hitch_gaps(x):
    """The trailer stays within 45 degrees of the car."""
    return [ca.cos(x[2] - x[3]) - math.cos(math.pi / 4)]


def hanging(angle):
    """The direction of a link, which is straight down at zero."""
    return ca.vertcat(ca.sin(angle), -ca.cos(angle))


def link(joint, angle):
    return Rectangle(centre=joint + 0.5 * hanging(angle), angle=angle, length=0.1, width=1)


UNICYCLE = Robot(
    step=euler(dynamics.unicycle),
    dt=0.1,
    control_lower=(-0.5, -0.5),
    control_upper=(0.5, 0.5),
    state_limits=(INF, INF, INF),
    shapes=chassis,
    angles=(2,),
    headings=(2,),
)

ROBOTS = {
    "unicycle1_v0": UNICYCLE,
    "unicycle1_v1": UNICYCLE._replace(control_lower=(0.25, -0.5)),
    "unicycle1_v2": UNICYCLE._replace(control_lower=(0.25, -0.25)),
    "unicycle2_v0": UNICYCLE._replace(
        step=euler(dynamics.second_order_unicycle),
        control_lower=(-0.25, -0.25),
        control_upper=(0.25, 0.25),
        state_limits=(INF, INF, INF, 0.5, 0.5),
    ),
    "car1_v0": Robot(
        step=euler(dynamics.car_with_trailer),
        dt=0.1,
        control_lower=(-0.1, -1.047198),
        control_upper=(0.5, 1.047198),
        state_limits=(INF, INF, INF, INF),
        shapes=chassis_and_trailer,
        angles=(2, 3),
        headings=(2, 3),
        own_gaps=hitch_gaps,
    ),
    "quad2d_v0": Robot(
        step=euler(dynamics.planar_quadrotor),
        dt=0.01,
        control_lower=(0, 0),
        control_upper=(1.3, 1.3),
        state_limits=(INF, INF, INF, 4, 4, 8),
        shapes=lambda x: [Rectangle(centre=x[:2], angle=x[2], length=0.6, width=0.2)],
        angles=(2,),
        hover=1.0,
    ),
    "quad2dpole_v0": Robot(
        step=euler(dynamics.planar_quadrotor_with_pole),
        dt=0.01,
        control_lower=(0, 0),
        control_upper=(3, 3),
        state_limits=(INF, INF, 1.570796, INF, 3, 3, 5, 5),
        shapes=lambda x: [*chassis(x), link(x[:2], x[2] + x[3])],
        angles=(3,),
        hover=1.1,
    ),
    "acrobot_v0": Robot(
        step=euler(dynamics.acrobot),
        dt=0.01,
        control_lower=(-10,),
        control_upper=(10,),
        state_limits=(INF, INF, 8, 8),
        shapes=lambda x: [link(0, x[0]), link(hanging(x[0]), x[0] + x[1])],
        fixed_base=True,
        angles=(0, 1),
    ),
    "quadrotor_v0": Robot(
        step=dynamics.quadrotor_step,
        dt=0.01,
        control_lower=(0, 0, 0, 0),
        control_upper=(1.3, 1.3, 1.3, 1.3),
        state_limits=(INF,) * 7 + (4, 4, 4, 8, 8, 8),
        shapes=lambda x: [Ball(centre=x[:3], radius=0.25)],
        dimensions=3,
        has_quaternion=True,
        hover=1.0,
    ),
}
