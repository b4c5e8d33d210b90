"""Textbook optimal control problems of different kinds, each as (problem, x0)."""

import casadi as ca
import numpy as np

from svddp.model import Problem


def pendulum_swing_up():
    p = Problem(100, 0.05)
    angle, rate = p.state("angle"), p.state("rate")
    torque = p.control("torque", lower=-3, upper=3)
    p.ode(angle, rate)
    p.ode(rate, torque - 9.81 * ca.sin(angle) - 0.1 * rate)
    p.integral_cost((angle - np.pi) ** 2 + 0.1 * rate**2 + 0.1 * torque**2)
    p.terminal_cost(100 * (angle - np.pi) ** 2 + 10 * rate**2)
    return p, [0, 0]


def cart_pole_swing_up():
    p = Problem(80, 0.025)
    q = p.state("q", 2, lower=[-1.2, -np.inf], upper=[1.2, np.inf])
    v = p.state("v", 2)
    force = p.control("force", lower=-12, upper=12)
    cart = 1.0
    bob = 0.3
    length = 0.5
    sine = ca.sin(q[1])
    cosine = ca.cos(q[1])
    coupling = bob * length * cosine
    mass = ca.blockcat([[cart + bob, coupling], [coupling, bob * length**2]])
    forcing = ca.vertcat(force + bob * length * sine * v[1] ** 2, -bob * 9.81 * length * sine)
    p.mechanics(q, v, mass, forcing)
    p.integral_cost(force**2)
    p.terminal_constraint(ca.vertcat(q, v) == [1, np.pi, 0, 0])
    return p, [0, 0, 0, 0]


def acrobot_swing_up():
    p = Problem(100, 0.04)
    q, v = p.state("q", 2), p.state("v", 2)
    torque = p.control("torque", lower=-15, upper=15)
    cosine = ca.cos(q[1])
    sine = ca.sin(q[1])
    mass = ca.blockcat([[1.67 + cosine, 0.33 + 0.5 * cosine], [0.33 + 0.5 * cosine, 0.33]])
    weight = 4.905 * ca.sin(q[0] + q[1])
    forcing = ca.vertcat(
        0.5 * sine * v[1] * (2 * v[0] + v[1]) - 14.715 * ca.sin(q[0]) - weight,
        torque - 0.5 * sine * v[0] ** 2 - weight,
    )
    p.mechanics(q, v, mass, forcing - 0.1 * v)
    error = q - [np.pi, 0]
    p.integral_cost(ca.sumsqr(error) + 0.1 * ca.sumsqr(v) + 0.1 * torque**2)
    p.terminal_cost(200 * ca.sumsqr(error) + 20 * ca.sumsqr(v))
    return p, [0, 0, 0, 0]


def parallel_parking():
    p = Problem(80, 0.1)
    position, heading = p.state("position", 2), p.state("heading")
    speed = p.state("speed", lower=-2, upper=2)
    steering = p.control("steering", lower=-0.5, upper=0.5)
    acceleration = p.control("acceleration", lower=-2, upper=2)
    p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
    p.ode(heading, speed * ca.tan(steering) / 2)
    p.ode(speed, acceleration)
    p.integral_cost(steering**2 + acceleration**2 + 0.1 * p.rate(steering) ** 2)
    p.terminal_constraint(ca.vertcat(position, heading, speed) == 0)
    return p, [4, 2, 0, 0]


def van_der_pol():
    p = Problem(100, 0.1)
    x, y = p.state("x", lower=-0.25), p.state("y")
    u = p.control("u", lower=-1, upper=1)
    p.ode(x, (1 - y**2) * x - y + u)
    p.ode(y, x)
    p.integral_cost(x**2 + y**2 + u**2)
    return p, [0, 1]


def goddard_rocket():
    p = Problem(100, 0.002, free_time=(0.05, 0.5))
    height, speed = p.state("height", lower=1), p.state("speed", lower=0)
    mass = p.state("mass", lower=0.6, upper=1)
    thrust = p.control("thrust", lower=0, upper=3.5)
    drag = 310 * speed**2 * ca.exp(-500 * (height - 1))
    p.ode(height, speed)
    p.ode(speed, (thrust - drag) / mass - 1 / height**2)
    p.ode(mass, -2 * thrust)
    p.terminal_cost(-height)
    return p, [1, 0, 1]


def orbit_raising():
    p = Problem(100, 0.0332)
    radius = p.state("radius")
    outward = p.state("outward")
    along = p.state("along")
    direction = p.control("direction")
    push = 0.1405 / (1 - 0.0749 * p.time)
    p.ode(radius, outward)
    p.ode(outward, along**2 / radius - 1 / radius**2 + push * ca.sin(direction))
    p.ode(along, -outward * along / radius + push * ca.cos(direction))
    p.terminal_cost(-radius)
    p.terminal_constraint([outward == 0, along == 1 / ca.sqrt(radius)])
    return p, [1, 0, 1]


def minimum_time_double_integrator():
    p = Problem(60, 0.1, free_time=(0.5, 20))
    position, speed = p.state("position"), p.state("speed")
    force = p.control("force", lower=-1, upper=1)
    p.ode(position, speed)
    p.ode(speed, force)
    p.terminal_cost(p.duration)
    p.terminal_constraint([position == 4, speed == 0])
    return p, [0, 0]


def race_car():
    p = Problem(100, 0.01, free_time=(0.1, 10))
    position, speed = p.state("position"), p.state("speed")
    throttle = p.control("throttle", lower=0, upper=1)
    p.ode(position, speed)
    p.ode(speed, throttle - speed)
    p.constraint(speed <= 1 - ca.sin(2 * np.pi * position) / 2, name="speed limit")
    p.terminal_constraint(position == 1)
    p.terminal_cost(p.duration)
    return p, [0, 0]


def brachistochrone():
    p = Problem(60, 0.03, free_time=(0.2, 10))
    position, speed = p.state("position", 2), p.state("speed")
    angle = p.control("angle", lower=0, upper=np.pi)
    p.ode(position, speed * ca.vertcat(ca.sin(angle), -ca.cos(angle)))
    p.ode(speed, 9.81 * ca.cos(angle))
    p.terminal_constraint(position == [10, 5])
    p.terminal_cost(p.duration)
    return p, [0, 10, 0]


def bryson_denham():
    p = Problem(100, 0.01)
    position, speed = p.state("position", upper=1 / 9), p.state("speed")
    force = p.control("force")
    p.ode(position, speed)
    p.ode(speed, force)
    p.integral_cost(force**2 / 2)
    p.terminal_constraint([position == 0, speed == -1])
    return p, [0, 1]


def moon_landing():
    p = Problem(80, 0.05, free_time=(1, 20))
    height, speed = p.state("height", lower=0), p.state("speed")
    thrust = p.control("thrust", lower=0, upper=3)
    p.ode(height, speed)
    p.ode(speed, thrust - 1.5)
    p.integral_cost(thrust)
    p.terminal_constraint([height == 0, speed == 0])
    return p, [10, -2]


def planar_drone_tracking():
    p = Problem(120, 0.04)
    position = p.state("position", 2)
    tilt = p.state("tilt", lower=-0.35, upper=0.35)
    velocity, spin = p.state("velocity", 2), p.state("spin")
    rotors = p.control("rotors", 2, lower=0, upper=4)
    phase = np.linspace(0, 2 * np.pi, 121)
    eight = np.column_stack([2 * np.sin(phase), np.sin(2 * phase)])
    reference = p.parameter("reference", eight, per_step=True)
    p.ode(position, velocity)
    p.ode(tilt, spin)
    p.ode(velocity, ca.sum1(rotors) / 0.5 * ca.vertcat(-ca.sin(tilt), ca.cos(tilt)) - [0, 9.81])
    p.ode(spin, 0.2 * (rotors[1] - rotors[0]) / 0.01)
    p.integral_cost(10 * ca.sumsqr(position - reference) + 0.1 * ca.sumsqr(rotors - 2.45))
    p.terminal_cost(10 * ca.sumsqr(position - reference))
    return p, np.zeros(6)


def zermelo_navigation():
    p = Problem(60, 0.1, free_time=(1, 20))
    position = p.state("position", 2)
    direction = p.control("direction", 2)
    p.ode(position, direction + ca.vertcat(-position[1], 0))
    p.constraint(ca.sumsqr(direction) <= 1, name="top speed")
    p.terminal_constraint(position == 0)
    p.terminal_cost(p.duration)
    return p, [3.66, -1.86]


def arm_on_a_line():
    p = Problem(50, 0.04)
    angles = p.state("angles", 3)
    rates = p.control("rates", 3, lower=-1.5, upper=1.5)
    absolute = ca.cumsum(angles)
    hand = ca.vertcat(ca.sum1(ca.cos(absolute)), ca.sum1(ca.sin(absolute)))
    start = np.array([1.0, -0.8, -0.6])
    p.ode(angles, rates)
    p.constraint(hand[1] == np.sin(np.cumsum(start)).sum(), name="line")
    p.terminal_constraint(hand[0] == 0.8)
    p.integral_cost(ca.sumsqr(rates))
    return p, start


def batch_reactor():
    p = Problem(50, 0.02)
    feed, product = p.state("feed"), p.state("product")
    heat = p.control("heat", lower=0, upper=5)
    p.ode(feed, -(heat + heat**2 / 2) * feed)
    p.ode(product, heat * feed)
    p.terminal_cost(-product)
    return p, [1, 0]


def rayleigh_mixed_constraint():
    p = Problem(90, 0.05)
    current, rate = p.state("current"), p.state("rate")
    voltage = p.control("voltage")
    p.ode(current, rate)
    p.ode(rate, -current + rate * (1.4 - 0.14 * rate**2) + 4 * voltage)
    p.constraint(voltage + current / 6 <= 0)
    p.integral_cost(voltage**2 + current**2)
    return p, [-5, -5]


def fuller_chattering():
    p = Problem(100, 0.03)
    position, speed = p.state("position"), p.state("speed")
    force = p.control("force", lower=-1, upper=1)
    p.ode(position, speed)
    p.ode(speed, force)
    p.integral_cost(position**2)
    return p, [1, 0]


PROBLEMS = [
    pendulum_swing_up,
    cart_pole_swing_up,
    acrobot_swing_up,
    parallel_parking,
    van_der_pol,
    goddard_rocket,
    orbit_raising,
    minimum_time_double_integrator,
    race_car,
    brachistochrone,
    bryson_denham,
    moon_landing,
    planar_drone_tracking,
    zermelo_navigation,
    arm_on_a_line,
    batch_reactor,
    rayleigh_mixed_constraint,
    fuller_chattering,
]
