"""A glider, a ducted fan, a jet and a quadrotor."""

import math

import casadi as ca
import numpy as np

from control.common import DEGREE, INF, PI, free_time_problem, ramp
from svddp.model import Problem

# The F-4's thrust in lbf, with a row for each height in feet and a column for each Mach number.
THRUST_HEIGHTS = [0, 10e3, 20e3, 40e3, 70e3]
THRUST_MACHS = [0, 0.4, 0.8, 1.2, 1.6]
THRUST = [
    [30210.0, 28242.384, 34915.024, 37166.544, 33449.424],
    [24464.8, 22005.577, 26812.239, 34749.532, 40139.546],
    [14554.8, 16080.162, 19854.692, 27821.323, 36348.370],
    [3662.8, 7336.375, 9371.531, 13220.294, 19169.005],
    [-5277.2, -1933.530, 609.260, 1891.257, 2280.247],
]
NEWTONS_PER_LBF = 4.4482216
METRES_PER_FOOT = 0.3048


def hang_glider(steps=100):
    """COPS, with the guess of CTDirect.jl's tests; optimum -1255.05 at 100 steps, -1248 finer."""
    seconds = 100 / 1.288
    p = free_time_problem(steps, guess=seconds, shortest=10, longest=1000)
    x, y = p.state("x", lower=0), p.state("y")
    vx, vy = p.state("vx", lower=0), p.state("vy")
    lift = p.control("lift", lower=0, upper=1.4)
    from_thermal = (x / 100 - 2.5) ** 2
    rise = vy - 2.5 * (1 - from_thermal) * ca.exp(-from_thermal)
    air = 0.5 * 1.13 * 14 * ca.sqrt(vx**2 + rise**2) / 100
    drag = 0.034 + 0.069662 * lift**2
    p.ode(x, vx)
    p.ode(y, vy)
    p.ode(vx, -air * (lift * rise + drag * vx))
    p.ode(vy, air * (lift * vx - drag * rise) - 9.81)
    p.terminal_constraint([y == 900, vx == 13.23, vy == -1.288])
    p.terminal_cost(-x)

    x0 = [0, 1000, 13.23, -1.288]
    steady_glide = ramp(x0, [13.23 * seconds, 900, 13.23, -1.288], steps + 1)
    return p, x0, {"controls": [0.7], "states": steady_glide}


def ducted_fan(steps=100):
    """Graichen and Petit, by way of OptimalControlProblems.jl."""
    p = free_time_problem(steps, guess=1, shortest=0.01, longest=100)
    position, velocity = p.state("r", 2), p.state("v", 2)
    tilt = p.state("tilt", lower=-PI / 6, upper=PI / 6)
    spin = p.state("spin")
    sideways, axial = ca.vertsplit(p.control("u", 2, lower=[-5, 0], upper=[5, 17]))
    sine = ca.sin(tilt)
    cosine = ca.cos(tilt)
    force = ca.vertcat(cosine * sideways - sine * axial, sine * sideways + cosine * axial - 4)
    p.ode(position, velocity)
    p.ode(velocity, force / 2.2)
    p.ode(tilt, spin)
    p.ode(spin, 0.2 * sideways / 0.05)
    p.terminal_constraint([position == [1, 0], velocity == 0, tilt == 0, spin == 0])
    p.integral_cost(2 * sideways**2 + axial**2)
    p.terminal_cost(1000 * p.duration)
    return p, [0] * 6, {}


def time_to_climb(steps=100):
    """Bryson's F-4 as in Dymos, whose thrust table is a biquartic; optimum about 321."""
    p = free_time_problem(steps, guess=350, shortest=50, longest=400)
    x = p.state("x", 5, lower=[0, 100, 10, -1.5, 10], upper=[1e6, 2e4, INF, 1.5, 1e5])
    attack = p.control("attack", lower=-8, upper=8) * DEGREE
    _, height, speed, slope, mass = ca.vertsplit(x)
    gravity = 9.80665

    density, speed_of_sound = _standard_atmosphere(height)
    mach = speed / speed_of_sound
    parasitic_drag, lift_slope, induced_drag = _f4_coefficients(mach)
    thrust = _f4_thrust(height, mach)
    air = 0.5 * density * speed**2 * 49.2386
    drag = air * (parasitic_drag + induced_drag * lift_slope * attack**2)
    lift = air * lift_slope * attack
    rates = [
        speed * ca.cos(slope),
        speed * ca.sin(slope),
        (thrust * ca.cos(attack) - drag) / mass - gravity * ca.sin(slope),
        ((thrust * ca.sin(attack) + lift) / mass - gravity * ca.cos(slope)) / speed,
        -thrust / (gravity * 1600),
    ]
    p.ode(x, ca.vertcat(*rates))
    p.constraint([mach >= 0.1, mach <= 1.8])
    p.terminal_constraint([height == 2e4, mach == 1, slope == 0])
    p.terminal_cost(p.duration)

    x0 = [0, 100, 135.964, 0, 19030.468]
    return p, x0, {"states": ramp(x0, [5e4, 2e4, 283.159, 0, 1e4], steps + 1)}


def _standard_atmosphere(height):
    """Density and the speed of sound of 1976, up to 20 km, with the tropopause rounded off."""
    above = (height - 11e3 + ca.sqrt((height - 11e3) ** 2 + 200**2)) / 2
    kelvin = 288.15 - 0.0065 * (height - above)
    density = 1.225 * (kelvin / 288.15) ** 4.25588 * ca.exp(-above / 6341.6)
    return density, ca.sqrt(401.874 * kelvin)


def _f4_coefficients(mach):
    """Parasitic drag, lift slope and induced drag, which are linear above Mach 1.15."""
    low = ca.fmin(mach, 1.15)
    high = ca.fmax(mach - 1.15, 0)
    parasitic_drag = 0.013 + 0.0144 * (1 + ca.tanh((low - 0.98) / 0.06)) - 0.011 * high
    lift_slope = 4.44 - ca.tanh((low - 1) / 0.06) ** 2 - 0.96 / 0.63 * high
    induced_drag = 0.54 + 0.15 * (1 + ca.tanh((low - 0.9) / 0.06)) + 0.14 * high
    return parasitic_drag, lift_slope, induced_drag


def _f4_thrust(height, mach):
    at_each_height = ca.DM(THRUST) @ _lagrange_basis(THRUST_MACHS, mach)
    weights = _lagrange_basis(THRUST_HEIGHTS, height / METRES_PER_FOOT)
    return NEWTONS_PER_LBF * ca.dot(weights, at_each_height)


def _lagrange_basis(nodes, x):
    polynomials = [
        math.prod((x - other) / (node - other) for other in nodes if other != node)
        for node in nodes
    ]
    return ca.vertcat(*polynomials)


def tilted_window():
    """A quadrotor passes a point at step 30, rolled by 60 degrees."""
    p = Problem(60, 0.04)
    position, attitude = p.state("r", 3), p.state("q", 4)
    velocity, spin = p.state("v", 3), p.state("w", 3)
    rotors = p.control("f", 4, lower=0, upper=6)
    mass, arm, torque_per_thrust = 0.85, 0.106, 0.022
    inertia = ca.DM([2.5e-3, 2.1e-3, 4.3e-3])
    hover = mass * 9.81 / 4

    thrust = _rotated(attitude, ca.vertcat(0, 0, ca.sum1(rotors) / mass))
    torque = ca.vertcat(
        arm * (rotors[0] - rotors[1] - rotors[2] + rotors[3]),
        arm * (-rotors[0] - rotors[1] + rotors[2] + rotors[3]),
        torque_per_thrust * (rotors[0] - rotors[1] + rotors[2] - rotors[3]),
    )
    p.ode(position, velocity)
    p.ode(attitude, 0.5 * _quaternion_product(attitude, ca.vertcat(0, spin)))
    p.ode(velocity, thrust - ca.DM([0, 0, 9.81]))
    p.ode(spin, (torque - ca.cross(spin, inertia * spin)) / inertia)

    # At every other step these constraints read 0 == 0, so their Jacobian has no rank.
    mask = np.zeros(61)
    mask[30] = 1
    in_window = p.parameter("on", mask, per_step=True)
    up = _rotated(attitude, ca.DM([0, 0, 1]))
    p.constraint(in_window * (position - ca.DM([2.5, 0, 1.5])) == 0, name="window")
    p.constraint(in_window * (up[:2] - ca.DM([0, np.sin(PI / 3)])) == 0, name="roll")
    p.constraint(position[2] >= 0.2, name="floor")
    p.integral_cost(ca.sumsqr(rotors - hover) + 0.05 * ca.sumsqr(spin))
    p.terminal_constraint(
        [position == ca.DM([5, 0, 1]), velocity == 0, spin == 0, attitude[1:] == 0], name="hover"
    )
    return p, [0, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0], {"controls": [hover] * 4}


def _quaternion_product(a, b):
    scalar = a[0] * b[0] - ca.dot(a[1:], b[1:])
    vector = a[0] * b[1:] + b[0] * a[1:] + ca.cross(a[1:], b[1:])
    return ca.vertcat(scalar, vector)


def _rotated(quaternion, vector):
    scalar, axis = quaternion[0], quaternion[1:]
    return vector + 2 * ca.cross(axis, ca.cross(axis, vector) + scalar * vector)
