"""A re-entry, a space station's attitude, and two flights in the least time."""

import casadi as ca
import numpy as np

from control.common import DEGREE, PI, free_time_problem, ramp
from svddp.model import Problem

# In slug square feet, and radians a second.
STATION_INERTIA = np.array(
    [
        [2.80701911616e7, 4.822509936e5, -1.71675094448e7],
        [4.822509936e5, 9.5144639344e7, 6.02604448e4],
        [-1.71675094448e7, 6.02604448e4, 7.6594401336e7],
    ]
)
ORBITAL_RATE = 0.06511 * DEGREE


def shuttle_reentry(steps=200):
    """Betts's greatest cross-range with limited heating, in feet, as in Dymos; 30.6255 degrees."""
    p = free_time_problem(steps, guess=2000, shortest=100, longest=4000)
    steep = 89 * DEGREE
    height = p.state("height", lower=0)
    longitude = p.state("longitude", lower=0, upper=steep)
    latitude = p.state("latitude", lower=-steep, upper=steep)
    speed = p.state("speed", lower=0)
    slope = p.state("slope", lower=-steep, upper=steep)
    azimuth = p.state("azimuth", lower=0, upper=PI / 2)
    attack = p.control("attack", lower=-PI / 2, upper=PI / 2)
    bank = p.control("bank", lower=-steep, upper=DEGREE)

    mass = 203000 / 32.174
    wing_area = 2690
    radius = 20902900 + height
    gravity = 0.14076539e17 / radius**2
    density = 0.002378 * ca.exp(-height / 23800)
    degrees = attack / DEGREE
    air = 0.5 * density * speed**2 * wing_area / mass
    lift = air * (-0.20704 + 0.029244 * degrees)
    drag = air * (0.07854 - 0.61592e-2 * degrees + 0.621408e-3 * degrees**2)
    ground_rate = speed * ca.cos(slope) / radius
    banked_turn = lift * ca.sin(bank) / (speed * ca.cos(slope))
    p.ode(height, speed * ca.sin(slope))
    p.ode(longitude, ground_rate * ca.sin(azimuth) / ca.cos(latitude))
    p.ode(latitude, ground_rate * ca.cos(azimuth))
    p.ode(speed, -drag - gravity * ca.sin(slope))
    p.ode(slope, (lift * ca.cos(bank) - gravity * ca.cos(slope)) / speed + ground_rate)
    p.ode(azimuth, banked_turn + ground_rate * ca.sin(azimuth) * ca.tan(latitude))

    exposure = ca.polyval(
        ca.DM([-0.10117249e-5, 0.21286289e-3, -0.19213774e-1, 1.0672181]), degrees
    )
    heating = exposure * 17700 * ca.sqrt(density) * (1e-4 * speed) ** 3.07
    p.constraint([heating >= 0, heating <= 70], name="heating")
    p.terminal_constraint([height == 80000, speed == 2500, slope == -5 * DEGREE])
    p.terminal_cost(-latitude)

    x0 = [260000, 0, 0, 25600, -DEGREE, PI / 2]
    last = [80000, 75 * DEGREE, 25 * DEGREE, 2500, -5 * DEGREE, 10 * DEGREE]
    controls = ramp([17.4, -75], [17.4, 0], steps) * DEGREE
    return p, x0, {"controls": controls, "states": ramp(x0, last, steps + 1)}


def space_station(steps=100):
    """Betts's station, which turns to empty its gyroscopes of momentum, as in Pycollo."""
    p = Problem(steps, 1800 / steps)
    spin = p.state("spin", 3, lower=-2e-3, upper=2e-3)
    rodrigues = p.state("rodrigues", 3, lower=-1, upper=1)
    momentum = p.state("momentum", 3, lower=-15000, upper=15000)
    torque = p.control("torque", 3, lower=-150, upper=150)

    inertia = ca.DM(STATION_INERTIA)
    identity = ca.DM.eye(3)
    skew = ca.skew(rodrigues)
    rotation = identity + 2 / (1 + ca.sumsqr(rodrigues)) * (skew @ skew - skew)
    down = rotation[:, 2]
    gravity_gradient = 3 * ORBITAL_RATE**2 * ca.cross(down, inertia @ down)
    free_torque = gravity_gradient - ca.cross(spin, inertia @ spin + momentum)
    relative_spin = spin + ORBITAL_RATE * rotation[:, 1]
    rodrigues_rate = 0.5 * (rodrigues @ rodrigues.T + identity + skew) @ relative_spin
    p.ode(spin, ca.inv(inertia) @ (free_torque - torque))
    p.ode(rodrigues, rodrigues_rate)
    p.ode(momentum, torque)
    p.constraint(ca.sumsqr(momentum) <= 10000**2, name="saturation")
    # The source asks for no angular acceleration. That is about 1e-6 in any attitude, and so within
    # the solvers' tolerance. The torque is zero at the same states, and can be told from zero.
    p.terminal_constraint([free_torque == 0, rodrigues_rate == 0, momentum == 0])
    p.integral_cost(1e-6 * ca.sumsqr(torque))

    first_spin = [-9.5380685844896e-6, -1.1363312657036e-3, 5.3472801108427e-6]
    first_attitude = [2.9963689649816e-3, 1.5334477761054e-1, 3.8359805613992e-3]
    x0 = [*first_spin, *first_attitude, 5000, 5000, 5000]
    return p, x0, {"states": np.tile(x0, (steps + 1, 1))}


def particle_steering(steps=100):
    """The classic steering of a constant thrust, as in OptimalControlProblems.jl."""
    p = free_time_problem(steps, guess=1, shortest=0.01, longest=100)
    position, velocity = p.state("position", 2), p.state("velocity", 2)
    angle = p.control("angle", lower=-PI / 2, upper=PI / 2)
    p.ode(position, velocity)
    p.ode(velocity, 100 * ca.vertcat(ca.cos(angle), ca.sin(angle)))
    p.terminal_constraint([position[1] == 5, velocity == [45, 0]])
    p.terminal_cost(p.duration)

    x0 = [0, 0, 0, 0]
    return p, x0, {"states": ramp(x0, [0, 5, 45, 0], steps + 1)}


def quadrotor_dash(steps=100):
    """Five metres in the least time with limited tilt, from CTDirect.jl's tests; optimum 1.492."""
    # The source guesses only the controls. Its solver starts every other variable at 0.1.
    p = free_time_problem(steps, guess=0.1, shortest=0.1, longest=100)
    position, velocity = p.state("position", 3), p.state("velocity", 3)
    tilts = p.state("tilts", 2, lower=-PI / 2, upper=PI / 2)
    thrust = p.control("thrust", lower=0, upper=9.18 * 5)
    tilt_rates = p.control("tilt_rates", 2, lower=-3, upper=3)
    yaw = p.control("yaw")
    roll, pitch = ca.vertsplit(tilts)
    forward = ca.sin(pitch) * ca.cos(roll)
    left = -ca.sin(roll)
    up = ca.vertcat(
        ca.cos(yaw) * forward - ca.sin(yaw) * left,
        ca.sin(yaw) * forward + ca.cos(yaw) * left,
        ca.cos(pitch) * ca.cos(roll),
    )
    p.ode(position, velocity)
    p.ode(velocity, thrust * up - [0, 0, 9.81])
    p.ode(tilts, tilt_rates)
    p.constraint(up[2] >= np.cos(0.55), name="tilt")
    p.terminal_constraint([position == [0.01, 5, 2.5], velocity == 0])
    p.integral_cost(1e-8 * ca.sumsqr(ca.vertcat(tilts, yaw, thrust)) + 100 * yaw**2)
    p.terminal_cost(p.duration)

    x0 = [0, 0, 2.5, 0, 0, 0, 0, 0]
    return p, x0, {"controls": [10, 0, 0, 0], "states": np.full((steps + 1, 8), 0.1)}
