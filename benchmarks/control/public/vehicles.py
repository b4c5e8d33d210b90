"""Lorries that manoeuvre trailers."""

import casadi as ca

from control.common import INF, PI, free_time_problem
from svddp.model import Problem

# The corners of the buildings on either side of the loading bay.
BUILDINGS = [
    [(-30, -12), (-2, -12), (-2, 0), (-30, 0)],
    [(2, -12), (30, -12), (30, 0), (2, 0)],
]


def truck_trailer(steps=100):
    """The Fatrop paper's truck with two trailers, by way of CTDirect.jl's tests; optimum 59.28."""
    p = free_time_problem(steps, guess=10, shortest=1, longest=1000)
    position = p.state("r", 2)
    headings = p.state("a", 3, lower=[-PI / 2, -PI / 2, -INF], upper=[PI / 2, PI / 2, INF])
    speed = p.control("speed", lower=-0.2, upper=0.2)
    steer = p.control("steer", lower=-PI / 6, upper=PI / 6)

    bends = headings[:2] - headings[1:]
    axle_speed = speed
    turn_rates = [speed * ca.tan(steer) / 0.4]
    for trailer, (hitch, length) in enumerate([(0.1, 1.1), (0.2, 0.8)]):
        sine = ca.sin(bends[trailer])
        cosine = ca.cos(bends[trailer])
        sway = hitch * turn_rates[-1]
        turn_rates.append((axle_speed * sine - sway * cosine) / length)
        axle_speed = axle_speed * cosine + sway * sine
    p.ode(position, axle_speed * ca.vertcat(ca.cos(headings[2]), ca.sin(headings[2])))
    p.ode(headings, ca.vertcat(*turn_rates))

    limited = ca.vertcat(bends, p.rate(speed), p.rate(steer))
    limits = [PI / 2, PI / 2, 1, PI / 10]
    p.constraint([limited <= limits, -limited <= limits])
    p.terminal_constraint([position == [0, -2], headings[2] == PI / 2, bends == 0])
    p.integral_cost(ca.sumsqr(bends))
    p.terminal_cost(p.duration)
    return p, [0] * 5, {}


def loading_bay():
    """A lorry reverses its trailer into a bay, kept clear by separating lines."""
    p = Problem(80, 0.5)
    axle, heading = p.state("xy", 2), p.state("th")  # The trailer's.
    hitch = p.state("hitch", lower=-1, upper=1)
    speed = p.state("v", lower=-2, upper=2)
    steer = p.state("steer", lower=-0.6, upper=0.6)
    acceleration = p.control("a", lower=-1, upper=1)
    steer_rate = p.control("dsteer", lower=-0.5, upper=0.5)
    wheelbase, trailer_length = 3.6, 8.0
    p.ode(axle, speed * ca.cos(hitch) * ca.vertcat(ca.cos(heading), ca.sin(heading)))
    p.ode(heading, speed * ca.sin(hitch) / trailer_length)
    p.ode(hitch, speed * ca.tan(steer) / wheelbase - speed * ca.sin(hitch) / trailer_length)
    p.ode(speed, acceleration)
    p.ode(steer, steer_rate)

    kingpin = axle + _rotation(heading) @ ca.DM([trailer_length, 0])
    trailer = _corners(axle, heading, back=-1.5, front=8.5)
    cab = _corners(kingpin, heading + hitch, back=-0.8, front=4.6)
    for i, building in enumerate(BUILDINGS):
        for j, body in enumerate((trailer, cab)):
            _separate(p, body, building, label=f"{i}{j}")
    p.constraint([corner[1] <= 20 for corner in trailer + cab], name="wall")
    p.integral_cost(acceleration**2 + steer_rate**2 + 0.1 * speed**2)
    p.terminal_constraint(
        [axle == ca.DM([0, -9]), heading == PI / 2, hitch == 0, speed == 0], name="parked"
    )
    return p, [-10, 8, 0, 0, 0, 0], {}


def _rotation(angle):
    return ca.blockcat([[ca.cos(angle), -ca.sin(angle)], [ca.sin(angle), ca.cos(angle)]])


def _corners(origin, heading, back, front):
    offsets = [ca.DM([x, y]) for x in (back, front) for y in (-1.25, 1.25)]
    return [origin + _rotation(heading) @ offset for offset in offsets]


def _separate(p, body, building, label):
    """Keep a line between two polygons. Its angle and offset are further controls."""
    angle, offset = p.control(f"ang{label}"), p.control(f"off{label}")
    normal = ca.vertcat(-ca.sin(angle), ca.cos(angle))
    body_beyond = [ca.dot(normal, corner) >= offset + 0.1 for corner in body]
    building_behind = [ca.dot(normal, ca.DM(corner)) <= offset for corner in building]
    p.constraint(body_beyond + building_behind, name=f"sep{label}")
    p.running_cost(1e-4 * (angle**2 + offset**2))
