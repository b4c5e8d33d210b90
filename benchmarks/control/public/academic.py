"""Small problems that each pose one difficulty, such as stiffness or a state constraint."""

import casadi as ca
import numpy as np

from control.common import INF, ramp
from svddp.model import Problem


def hanging_chain(steps=100):
    """COPS, by way of OptimalControlProblems.jl; optimum 5.06891."""
    p = Problem(steps, 1 / steps)
    height = p.state("height")
    energy = p.state("energy")
    length = p.state("length")
    slope = p.control("slope")
    p.ode(height, slope)
    p.ode(energy, height * ca.sqrt(1 + slope**2))
    p.ode(length, ca.sqrt(1 + slope**2))
    p.terminal_constraint([height == 3, length == 4])
    p.terminal_cost(energy)

    along = np.linspace(0, 1, steps + 1)
    parabola = 1 + 4 * along**2 - 2 * along
    slopes = 8 * along - 2
    states = np.column_stack([parabola, parabola * slopes, slopes])
    return p, [1, 0, 0], {"controls": slopes[:-1, None], "states": states}


def robbins(steps=100):
    """Bocop's third-order state constraint, by way of OptimalControlProblems.jl; optimum 19.4."""
    p = Problem(steps, 10 / steps)
    x = p.state("x", 3, lower=[0, -INF, -INF])
    u = p.control("u")
    p.ode(x, ca.vertcat(x[1:], u))
    p.terminal_constraint(x == 0)
    p.integral_cost(3 * x[0] + 0.5 * u**2)
    return p, [1, -2, 0], {"controls": [0.1], "states": np.full((steps + 1, 3), 0.1)}


def alp_rider(steps=400):
    """Betts's stiff terrain follower, as in PSOPT; optimum 2030.856 on a refined grid."""
    p = Problem(steps, 20 / steps)
    x = p.state("x", 4, lower=-4, upper=4)
    u = p.control("u", 2, lower=-500, upper=500)
    state_matrix = ca.DM([[-10, 0, 0, 0], [0, -2, 0, 0], [0, 0, -3, 5], [0, 0, 5, -3]])
    control_matrix = ca.DM([[1, 1], [1, 2], [1, -1], [1, 3]])
    p.ode(x, state_matrix @ x + control_matrix @ u)
    p.integral_cost(100 * ca.sumsqr(x) + 0.01 * ca.sumsqr(u))
    peaks = [(3, 3, 12), (3, 6, 10), (3, 10, 6), (8, 15, 4)]
    terrain = sum(
        height * ca.exp(-sharpness * (p.time - time) ** 2) for height, time, sharpness in peaks
    )
    p.constraint(ca.sumsqr(x) >= 0.01 + terrain)
    p.terminal_constraint(x == [2, 3, 1, -2])
    return p, [2, 1, 2, 1], {"states": ramp([2, 2, 2, 1], [1, 3, 1, -2], steps + 1)}


def hypersensitive(steps=500):
    """Rao and Mease over 50 s, as in PSOPT."""
    p = Problem(steps, 50 / steps)
    x = p.state("x", lower=-50, upper=50)
    u = p.control("u", lower=-50, upper=50)
    p.ode(x, u - x**3)
    p.terminal_constraint(x == 1)
    p.integral_cost((x**2 + u**2) / 2)
    return p, [1.5], {"states": np.ones((steps + 1, 1))}


def greatest_range(steps=50):
    """Bryson's bead with thrust, as in PSOPT; optimum -1.712313."""
    p = Problem(steps, 2 / steps)
    x = p.state("x", 3, lower=-10, upper=10)
    direction = p.control("u", 2, lower=-10, upper=10)
    distance, depth, speed = ca.vertsplit(x)
    p.ode(x, ca.vertcat(speed * direction, 0.5 - direction[1]))
    p.constraint(ca.sumsqr(direction) == 1)
    p.terminal_constraint(depth == 0.1)
    p.terminal_cost(-distance)
    return p, [0, 0, 0], {"controls": [1, 0], "states": np.zeros((steps + 1, 3))}
