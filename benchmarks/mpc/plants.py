"""Plants of different kinds whose closed loops ride their limits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.model import Problem


class Plant(NamedTuple):
    """`parameters` is as for `simulate`, and `controls` is the first guess."""

    problem: Problem
    start: list[float]
    steps: int
    parameters: Callable[[int, np.ndarray], dict[str, Any]] | None = None
    controls: Any = None


def sledge(scale=1.0, offset=0.0):
    """A far goal, with limits on speed and acceleration."""
    p = Problem(30, 0.1)
    x, v = p.state("x"), p.state("v", lower=-2, upper=2)
    a = p.control("a", lower=-1, upper=1)
    goal = p.parameter("goal", 12)
    p.ode(x, v)
    p.ode(v, a)
    cost = (x - goal) ** 2 + 0.1 * v**2 + 0.1 * a**2
    p.running_cost(p.parameter("scale", scale) * cost + p.parameter("offset", offset))
    return Plant(p, [0, 0], 120)


def cart_pole():
    """An unstable plant that moves along its track, leaning as far as it may."""
    p = Problem(40, 0.05)
    x, v = p.state("x", lower=-0.1, upper=2), p.state("v")
    angle = p.state("angle", lower=-0.15, upper=0.15)
    rate = p.state("rate")
    force = p.control("force", lower=-4, upper=4)
    sin = ca.sin(angle)
    cos = ca.cos(angle)
    a = (force + 0.2 * sin * (0.5 * rate**2 - 9.81 * cos)) / (1 + 0.2 * sin**2)
    p.ode(x, v)
    p.ode(v, a)
    p.ode(angle, rate)
    p.ode(rate, (9.81 * sin - a * cos) / 0.5)
    p.running_cost(10 * (x - 2) ** 2 + 0.1 * v**2 + angle**2 + 0.01 * force**2)
    p.terminal_cost(100 * ((x - 2) ** 2 + v**2 + angle**2 + 0.1 * rate**2))
    return Plant(p, [0, 0, 0, 0], 100)


def reactor():
    """An exothermic tank with an economic cost, whose best steady state is at its hottest."""
    p = Problem(30, 0.05)
    concentration = p.state("concentration", lower=0)
    temperature = p.state("temperature", upper=345)
    coolant = p.control("coolant", lower=280, upper=315)
    reaction = 7.2e10 * ca.exp(-8750 / temperature) * concentration
    p.ode(concentration, 1 - concentration - reaction)
    p.ode(temperature, 350 - temperature + 209 * reaction + 2.09 * (coolant - temperature))
    p.running_cost(concentration + 1e-6 * p.rate(coolant) ** 2)
    return Plant(p, [0.88, 324], 100, controls=[295])


def lane_change():
    """A car follows a reference that varies along the horizon and leaves the road."""
    p = Problem(25, 0.1)
    side = p.state("side", lower=-1.5, upper=1.5)
    heading = p.state("heading")
    steering = p.control("steering", lower=-0.08, upper=0.08)
    reference = p.parameter("reference", 0, per_step=True)
    p.ode(side, 12 * ca.sin(heading))
    p.ode(heading, 12 / 2.7 * ca.tan(steering))
    p.constraint(p.rate(steering) <= 0.2)
    p.constraint(p.rate(steering) >= -0.2)
    p.running_cost((side - reference) ** 2 + heading**2 + steering**2)

    def parameters(step, _):
        return {"reference": 2 * np.sign(np.sin(0.08 * (step + np.arange(26)) + 0.01))}

    return Plant(problem=p, start=[0, 0], steps=100, parameters=parameters)


def tanks():
    """Two tanks in a row. The upper one may overfill at a price, and starts too full."""
    p = Problem(30, 2.0)
    upper = p.state("upper", lower=0.01)
    lower = p.state("lower", lower=0.01)
    pump = p.control("pump", lower=0, upper=0.06)
    p.ode(upper, pump - 0.04 * ca.sqrt(upper))
    p.ode(lower, 0.04 * ca.sqrt(upper) - 0.035 * ca.sqrt(lower))
    p.constraint(upper <= 1, soft=3, name="rim")
    p.running_cost((lower - 1.25) ** 2 + pump**2)
    return Plant(p, [1.3, 0.2], 100)


def hybrid_drive():
    """An engine and a battery must together meet the demand, which is an equality."""
    p = Problem(20, 1.0)
    charge = p.state("charge", lower=0.3, upper=0.7)
    engine = p.control("engine", lower=0, upper=40)
    motor = p.control("motor", lower=-25, upper=25)
    demand = 22 + 25 * ca.sin(0.2 * p.time)
    p.ode(charge, -(motor + 0.004 * motor**2) / 300)
    p.constraint(engine + motor == demand, name="demand")
    p.running_cost(engine + 0.02 * engine**2)
    p.terminal_cost(-560 * charge)
    return Plant(p, [0.5], 100)


def crane():
    """A load must hang still at the end of every plan, which is an equality too."""
    p = Problem(40, 0.1)
    x, v = p.state("x"), p.state("v", lower=-0.8, upper=0.8)
    angle = p.state("angle", lower=-0.06, upper=0.06)
    rate = p.state("rate")
    a = p.control("a", lower=-0.6, upper=0.6)
    p.ode(x, v)
    p.ode(v, a)
    p.ode(angle, rate)
    p.ode(rate, -(9.81 * ca.sin(angle) + a * ca.cos(angle)) / 2)
    p.running_cost((x - 5) ** 2 + 0.1 * a**2)
    p.terminal_constraint(ca.vertcat(v, angle, rate) == 0)
    return Plant(p, [0, 0, 0, 0], 100)


PLANTS = {
    build.__name__.replace("_", " "): build
    for build in (sledge, cart_pole, reactor, lane_change, tanks, hybrid_drive, crane)
}
