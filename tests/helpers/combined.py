"""Two problems that between them use every way to state one, and their transcriptions in Opti.

The transcriptions share no code with svddp.
"""

from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np
import sympy as sp

from svddp.model import Problem


class Language(NamedTuple):
    symbol: object
    sin: object
    equal: object


LANGUAGES = {
    "SX": Language(str, ca.sin, lambda a, b: a == b),
    "MX": Language(ca.MX.sym, ca.sin, lambda a, b: a == b),
    "SymPy": Language(sp.Symbol, sp.sin, sp.Eq),
}


class Optimum(NamedTuple):
    cost: float
    states: np.ndarray
    controls: np.ndarray
    constants: dict
    multipliers: dict


def shuttle(language="SX", gate=9, push=4, top_speed=1.1, weight=0.05):
    """Three phases with an impact, a periodic speed and a spring that is chosen."""
    symbol, sin, equal = LANGUAGES[language]
    p = Problem(12, 0.25)
    x = p.state(symbol("x"), lower=-0.2, free_start=True)
    v, u = p.state(symbol("v"), free_start=True), p.control(symbol("u"), lower=-3, upper=3)
    spring = p.variable(symbol("spring"), lower=0, upper=2)
    goal = p.parameter(symbol("goal"), 3.0)
    first = p.phase("push", push, free_time=(0.3, 3))
    coast = p.phase("coast", 7 - push, duration=0.6)
    last = p.phase("brake", 5, duration=1.5, free_time=(0.3, 3))
    p.ode(x, v)
    p.ode(v, u - spring * sin(x), at=[first, last])
    p.ode(v, 0.1 * u * sin(p.time) - 0.3 * v, at=coast)
    p.jump(v, 0.7 * v + 0.1 * spring, after=first)
    p.constraint(equal(x, 1), at=first.end, name="wall")
    p.constraint(v <= top_speed, between=1, name="speed")
    p.constraint(u <= 0.3, at=last, soft=weight, name="gentle")
    p.constraint(x >= 2.4, at=[gate, 12], soft=0.4, name="gate")
    p.terminal_constraint(equal(v, p.initial(v)), name="periodic")
    p.terminal_constraint(equal(x, goal), name="goal")
    p.terminal_constraint(p.integral(v**2, name="drag") <= 2.9, name="budget")
    p.integral_cost(u**2)
    p.running_cost(0.01 * p.rate(u) ** 2, at=range(2, 6))
    p.running_cost((x - p.initial(x) - 0.5) ** 2, at=2)
    p.terminal_cost(
        2 * p.duration + first.duration**2 + (spring - 0.5) ** 2 + (p.initial(x) + 2) ** 2
    )
    return p, [0, 1]


def shuttle_by_opti(goal=3.0):
    opti = ca.Opti()
    (x, v), u = ca.vertsplit(states := opti.variable(2, 13)), opti.variable(12)
    spring, push, brake = opti.variable(), opti.variable(), opti.variable()
    over, short = opti.variable(5), opti.variable(2)
    lengths = [push / 4] * 4 + [0.2] * 3 + [brake / 5] * 5
    time, drag, cost = 0, 0, 0
    for k, h in enumerate(lengths):

        def f(s, t, k=k):
            is_coasting = 4 <= k < 7
            pull = (
                0.1 * u[k] * ca.sin(t) - 0.3 * s[1] if is_coasting else u[k] - spring * ca.sin(s[0])
            )
            return ca.vertcat(s[1], pull, s[1] ** 2)

        s = ca.vertcat(x[k], 0.7 * v[k] + 0.1 * spring if k == 4 else v[k], drag)
        k1 = f(s, time)
        k2 = f(s + h / 2 * k1, time + h / 2)
        k3 = f(s + h / 2 * k2, time + h / 2)
        k4 = f(s + h * k3, time + h)
        end, middle = (
            s + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4),
            s + h / 24 * (5 * k1 + 4 * k2 + 4 * k3 - k4),
        )
        opti.subject_to([states[:, k + 1] == end[:2], middle[1] <= 1.1, v[k + 1] <= 1.1])
        cost += h * u[k] ** 2 + (0.01 * ((u[k] - u[k - 1]) / h) ** 2 if 2 <= k < 6 else 0)
        time, drag = time + h, end[2]
    named = {
        "wall": x[4] - 1 == 0,
        "periodic": v[12] - v[0] == 0,
        "goal": x[12] - goal == 0,
        "budget": drag - 2.9 <= 0,
        "gentle": u[7:] - over - 0.3 <= 0,
        "gate": 2.4 - x[[9, 12]].T - short <= 0,
    }
    opti.subject_to([*named.values(), v[0] <= 1.1, x >= -0.2, over >= 0, short >= 0])
    for bounded in (-3, u, 3), (0, spring, 2), (0.3, push, 3), (0.3, brake, 3):
        opti.subject_to(opti.bounded(*bounded))
    cost += 0.05 * ca.sum1(over) + 0.4 * ca.sum1(short) + (x[2] - x[0] - 0.5) ** 2
    opti.minimize(cost + 2 * time + push**2 + (spring - 0.5) ** 2 + (x[0] + 2) ** 2)
    opti.set_initial(ca.vertcat(push, brake, v.T), 1)
    constants = {"spring": spring, "drag": drag, "duration of push": push, "duration": time}
    return _optimum(opti, states, u, constants, named)


def tanks(language="SX", stiffness=1e4):
    """A stiff exchange between two tanks, with an outflow that is algebraic, in two phases."""
    symbol, _, equal = LANGUAGES[language]
    p = Problem(8, 0.25, "radau")
    a, b = p.state(symbol("a")), p.state(symbol("b"), upper=0.9)
    u, flow = p.control(symbol("u"), lower=0, upper=2), p.algebraic(symbol("flow"), guess=0.5)
    valve = p.variable(symbol("valve"), lower=0.1, upper=3)
    fill, drain = p.phase("fill", 4, free_time=(0.5, 3)), p.phase("drain", 4)
    p.ode(a, u - stiffness * (a - b))
    p.ode(b, stiffness * (a - b) - flow)
    p.jump(a, a / 2, after=fill)
    p.constraint(equal(flow + flow**3, 0.2 * b), at=fill)
    p.constraint(equal(flow + flow**3, valve * b), at=drain)
    p.terminal_constraint(p.integral(flow, name="delivered") >= 0.9, name="order")
    p.integral_cost(u**2 + 0.1 * flow**2)
    p.terminal_cost(0.3 * p.duration + 0.1 * valve**2)
    return p, [0.5, 0.5]


def tanks_by_opti():
    opti, points = ca.Opti(), ca.collocation_points(3, "radau")
    slopes, ends, areas = ca.collocation_coeff(points)
    states, u, valve, fill = opti.variable(2, 9), opti.variable(8), opti.variable(), opti.variable()
    delivered, cost = 0, 0
    for k, (before, after) in enumerate(pairwise(ca.horzsplit(states))):
        h, opening = (fill / 4, 0.2) if k < 4 else (0.25, valve)
        stages, flow = opti.variable(2, 3), opti.variable(1, 4)
        whole = ca.horzcat(before * (ca.DM([0.5, 1]) if k == 4 else 1), stages)
        exchange = 1e4 * (stages[0, :] - stages[1, :])
        opti.subject_to(whole @ slopes == h * ca.vertcat(u[k] - exchange, exchange - flow[1:]))
        opti.subject_to([flow + flow**3 == opening * whole[1, :], after == whole @ ends])
        delivered += h * flow[1:] @ areas
        cost += h * (u[k] ** 2 + 0.1 * flow[0] ** 2)
    named = {"order": 0.9 - delivered <= 0}
    opti.subject_to([*named.values(), states[:, 0] == 0.5, states[1, 1:] <= 0.9])
    for bounded in (0, u, 2), (0.1, valve, 3), (0.5, fill, 3):
        opti.subject_to(opti.bounded(*bounded))
    opti.minimize(cost + 0.3 * (fill + 1) + 0.1 * valve**2)
    opti.set_initial(ca.vertcat(fill, valve), 1)
    constants = {"valve": valve, "delivered": delivered, "duration of fill": fill}
    return _optimum(opti, states, u, constants, named)


def _optimum(opti, states, controls, constants, constraints):
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    found = opti.solve()
    signed = found.value(opti.lam_g)
    places = {name: opti.advanced.get_meta_con(c) for name, c in constraints.items()}
    return Optimum(
        cost=found.value(opti.f),
        states=found.value(states).T,
        controls=found.value(controls)[:, None],
        constants={name: found.value(value) for name, value in constants.items()},
        multipliers={name: signed[rows.start : rows.stop] for name, rows in places.items()},
    )
