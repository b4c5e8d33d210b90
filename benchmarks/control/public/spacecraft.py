"""Two landings, a launch and a change of orbit."""

import casadi as ca
import numpy as np

from control.common import free_time_problem, ramp
from svddp.model import Problem


def planar_lander(steps=100):
    """The Fatrop paper's moon lander, by way of CTDirect.jl's tests; optimum 0.962."""
    p = free_time_problem(steps, guess=0.1, shortest=0.1, longest=100)
    position, velocity = p.state("r", 2), p.state("v", 2)
    tilt, spin = p.state("tilt"), p.state("spin")
    jets = p.control("jets", 2, lower=0, upper=19.62)
    p.ode(position, velocity)
    p.ode(velocity, ca.sum1(jets) * ca.vertcat(-ca.sin(tilt), ca.cos(tilt)) - [0, 9.81])
    p.ode(tilt, spin)
    p.ode(spin, 5 * (jets[1] - jets[0]))
    p.terminal_constraint([position == 5, velocity == 0])
    p.terminal_cost(p.duration)
    return p, [0] * 6, {"controls": [5, 5]}


def launch_to_orbit(steps=100):
    """Longuski's single stage from Earth, as in Dymos; optimum about 143."""
    p = free_time_problem(steps, guess=150, shortest=10, longest=500)
    position = p.state("r", 2)
    velocity = p.state("v", 2)
    mass = p.state("mass")
    pitch = p.control("pitch", lower=-1.57, upper=1.57)
    thrust, gravity, specific_impulse = 2.1e6, 9.80665, 265.2
    drag = 0.25 * 7.069 * 1.225 * ca.exp(-position[1] / 8440) * velocity**2
    force = thrust * ca.vertcat(ca.cos(pitch), ca.sin(pitch)) - drag
    p.ode(position, velocity)
    p.ode(velocity, force / mass - [0, gravity])
    p.ode(mass, -thrust / (gravity * specific_impulse))
    p.terminal_constraint([position[1] == 1.85e5, velocity == [7796.6961, 0]])
    p.terminal_cost(p.duration)

    x0 = [0, 0, 0, 0, 117000]
    states = ramp(x0, [1.15e5, 1.85e5, 0, 0, 1163], steps + 1)
    return p, x0, {"controls": ramp([1.5], [-0.76], steps), "states": states}


def low_thrust_spiral(steps=1000):
    """Dymos's spiral from radius 1 to 6, with its duration free up to 1000 in place of 500."""
    p = free_time_problem(steps, guess=300, shortest=100, longest=1000)
    radius = p.state("r", lower=0.5, upper=6.5)
    angle = p.state("angle")
    outward = p.state("out")
    along = p.state("along")
    aim = p.control("aim")
    p.ode(radius, outward)
    p.ode(angle, along / radius)
    p.ode(outward, along**2 / radius - 1 / radius**2 + 1e-3 * ca.sin(aim))
    p.ode(along, -outward * along / radius + 1e-3 * ca.cos(aim))
    p.terminal_constraint([radius == 6, outward == 0, along == 6**-0.5])
    p.terminal_cost(p.duration)

    x0 = [1, 0, 0, 1]
    return p, x0, {"states": ramp(x0, [6, 0, 0, 6**-0.5], steps + 1)}


def mars_landing():
    """A least-fuel landing in SI units, with a thrust cone and a least thrust."""
    p = Problem(50, 1.4, free_time=(30, 150))
    position, velocity = p.state("r", 3), p.state("v", 3)
    mass = p.state("m", lower=1505)
    thrust = p.control("T", 3)
    magnitude = ca.norm_2(thrust)
    p.ode(position, velocity)
    p.ode(velocity, thrust / mass + ca.vertcat(0, 0, -3.7114))
    p.ode(mass, -5.086e-4 * magnitude)
    p.constraint(magnitude <= 13258, name="max thrust")
    p.constraint(magnitude >= 4972, name="min thrust")
    p.constraint(thrust[2] >= np.cos(np.radians(45)) * magnitude, name="cone")
    # Rounded off, as the distance itself has no derivative at the landing site.
    distance = ca.sqrt(ca.sumsqr(position[:2]) + 1) - 1
    p.constraint(position[2] >= np.tan(np.radians(4)) * distance, name="glide")
    p.terminal_constraint([position == 0, velocity == 0], name="land")
    p.terminal_cost(1905 - mass)
    return p, [1399, 773, 1588, 56, 4, -50, 1905], {"controls": [0, 0, 7070.0]}
