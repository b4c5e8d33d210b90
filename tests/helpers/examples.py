"""Small problems and references that several test files use."""

import ctypes

import casadi as ca
import numpy as np

from svddp.codegen.builds.toolchain import build
from svddp.codegen.c_target.c_printer import print_c
from svddp.codegen.c_target.c_source import fixed_file
from svddp.codegen.routines.routine import Routine
from svddp.model import Problem


def lqr(seed=0, horizon=20, nx=3, nu=2):
    """A random LQR problem with cost x'Qx + u'Ru, and its matrices."""
    random = np.random.default_rng(seed)
    a, b = np.eye(nx) + 0.2 * random.normal(size=(nx, nx)), random.normal(size=(nx, nu))
    q, r = (m @ m.T + 0.1 * np.eye(len(m)) for m in (random.normal(size=(n, n)) for n in (nx, nu)))
    p = Problem(horizon, 0.1)
    x, u = p.state("x", nx), p.control("u", nu)
    p.step(x, ca.DM(a) @ x + ca.DM(b) @ u)
    p.running_cost(ca.bilin(q, x) + ca.bilin(r, u))
    p.terminal_cost(ca.bilin(q, x))
    return p, (a, b, q, r)


def riccati(a, b, q, r, horizon):
    """The optimal gains, and the matrix of the cost from step 0."""
    value, gains = q, []
    for _ in range(horizon):
        gains.insert(0, -np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a))
        value = q + a.T @ value @ (a + b @ gains[0])
    return np.array(gains), value


def pillar(length=1.0, cost=1.0):
    """A car that must pass a pillar, in any unit of length and of cost."""
    p = Problem(horizon=40, dt=0.07, integrator="euler")
    position, heading = p.state("position", 2), p.state("heading")
    speed = p.control("speed", lower=-3 * length, upper=3 * length)
    turn = p.control("turn", lower=-6, upper=6)
    goal = p.parameter("goal", [5 * length, 4 * length])
    units = p.parameter("units", [cost / length**2, cost])
    p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
    p.ode(heading, turn)
    squared_error = ca.sumsqr(position - goal)
    p.running_cost(units[0] * (squared_error + 0.1 * speed**2) + units[1] * 0.1 * turn**2)
    p.terminal_cost(100 * units[0] * squared_error)
    p.constraint(ca.sumsqr(position - 2.5 * length) >= length**2, name="pillar")
    return p


def double_integrator(horizon=20, limit=None):
    """Its state and control, with no cost yet."""
    p = Problem(horizon, 0.1)
    x = p.state("x", 2)
    u = p.control("u", lower=limit and -limit, upper=limit)
    p.ode(x, [x[1], u])
    return p, x, u


def everything(horizon=6):
    """A problem with every kind of row and parameter."""
    random = np.random.default_rng(0)
    p = Problem(horizon, 0.1, free_time=(0.1, 5))
    x = p.state("x", 3, upper=[2, np.inf, 3])
    u = p.control("u", 2, lower=[-2, -np.inf], upper=[2, 3])
    drift = p.parameter("drift", random.normal(size=(horizon + 1, 2)), per_step=True)
    p.ode(x, [u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]) + drift[0], u[1] * x[0]])
    p.running_cost(ca.sumsqr(x) + ca.sumsqr(u) + 0.01 * p.rate(u[1]) ** 2 + x[0] * u[1])
    p.terminal_cost(ca.sumsqr(x) + p.duration**2)
    for centre in random.normal(size=(5, 2)):
        p.constraint(ca.sumsqr(ca.sin(x[:2]) - centre) >= 0.2)
        p.constraint(ca.dot(u, drift * centre) + x[0] <= 1)
    p.constraint(u[0] * x[1] == 0.1)
    p.terminal_constraint([x[0] * x[1] == 0.3, x[2] <= 0.1])
    return p


def run_in_c(z, outputs, points):
    """The SX column `outputs` of `z` through the C emitter, with one row for each of `points`."""
    routine = Routine.of("routine", {"z": z}, {"y": ca.densify(outputs)})
    wrapper = f"""
    void run(const double *from, double *to, int count) {{
      for (int first = 0; first < count; first += LANES) {{
        static vec z[{z.numel()}], y[{outputs.numel()}];
        EACH_LANE for (int i = 0; i < {z.numel()}; i++)
          z[i][lane] = from[(first + lane) % count * {z.numel()} + i];
        routine(z, y);
        EACH_LANE for (int i = 0; i < {outputs.numel()}; i++)
          to[(first + lane) % count * {outputs.numel()} + i] = y[i][lane];
      }}
    }}"""
    printed = print_c(routine)
    library, _ = build("\n".join([fixed_file("lanes.h"), *printed.functions, wrapper]))
    points = np.ascontiguousarray(points, dtype=float)
    results = np.zeros((len(points), outputs.numel()))
    library.run(*(ctypes.c_void_p(a.ctypes.data) for a in (points, results)), len(points))
    return results


def run_in_casadi(z, outputs, points):
    function = ca.Function("reference", [z], [ca.densify(outputs)])
    return function.map(len(points))(np.transpose(points)).full().T
