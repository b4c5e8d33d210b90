"""Three reactors and a course of treatment."""

import casadi as ca
import numpy as np

from control.common import PI, free_time_problem, ramp
from svddp.model import Problem

# The cost-to-go of the stirred tank's LQR about its steady state.
TANK_TERMINAL_WEIGHT = [
    [5.92981953e-01, -8.40033347e-04, -1.54536980e-02],
    [-8.40033347e-04, 7.75225208e-06, 2.30677411e-05],
    [-1.54536980e-02, 2.30677411e-05, 2.59450075e00],
]


def catalyst_mixing(steps=100):
    """The classic blend of two catalysts along a tube, with a singular arc, as in PSOPT."""
    p = Problem(steps, 1 / steps)
    feed = p.state("feed", lower=0.9, upper=1)
    intermediate = p.state("intermediate", lower=0, upper=0.1)
    blend = p.control("blend", lower=0, upper=1)
    conversion = blend * (feed - 10 * intermediate)
    p.ode(feed, -conversion)
    p.ode(intermediate, conversion - (1 - blend) * intermediate)
    p.terminal_constraint(feed <= 0.95)
    p.terminal_cost(feed + intermediate - 1)

    x0 = [1, 0]
    return p, x0, {"controls": ramp([1], [0], steps), "states": ramp(x0, [0.915, 0.05], steps + 1)}


def fed_batch_bioreactor(steps=100):
    """Lee and Ramirez's most protein, as in PSOPT, with its smoothing for 50 nodes."""
    p = Problem(steps, 10 / steps)
    x = p.state("x", 7, lower=-10, upper=[10, 10, 50, 10, 10, 10, 10])
    glucose_feed = p.control("glucose_feed", lower=0, upper=1)
    inducer_feed = p.control("inducer_feed", lower=0, upper=1)
    volume, cells, glucose, protein, inducer, shock, recovery = ca.vertsplit(x)

    inflow = glucose_feed + inducer_feed
    dilution = inflow / volume
    uptake = glucose / (14.35 + glucose * (1 + glucose / 111.5))
    growth = uptake * (shock + 0.22 * recovery / (0.22 + inducer))
    production = 0.233 * uptake * (0.0005 + inducer) / (0.022 + inducer)
    adaptation = 0.09 * inducer / (0.034 + inducer)
    rates = [
        inflow,
        (growth - dilution) * cells,
        100 * glucose_feed / volume - dilution * glucose - growth * cells / 0.51,
        production * cells - dilution * protein,
        4 * inducer_feed / volume - dilution * inducer,
        -adaptation * shock,
        adaptation * (1 - recovery),
    ]
    p.ode(x, ca.vertcat(*rates))
    p.integral_cost(0.1 / 50 * (p.rate(glucose_feed) ** 2 + p.rate(inducer_feed) ** 2))
    p.terminal_cost(-volume * protein)

    x0 = [1, 0.1, 40, 0, 0, 1, 0]
    controls = ramp([0, 0], [1 / 3, 0], steps)
    return p, x0, {"controls": controls, "states": np.tile(x0, (steps + 1, 1))}


def stirred_tank(steps=16):
    """The first problem of acados's exothermic reactor, from a cold start, in minutes."""
    steady_state = np.array([0.878, 324.5, 0.659])
    steady_control = np.array([300, 0.1])
    p = Problem(steps, 4 / steps)
    x = p.state("x", 3)
    u = p.control("u", 2, lower=steady_control * [0.95, 0.85], upper=steady_control * [1.05, 1.15])
    concentration, kelvin, level = ca.vertsplit(x)
    coolant_kelvin, outflow = ca.vertsplit(u)

    inflow = 0.1
    radius = 0.219
    heat_capacity = 1000 * 0.239
    area = PI * radius**2
    dilution = inflow / (area * (level + 1e-5))
    reaction = 7.2e10 * ca.exp(-8750 / kelvin) * concentration
    heat = 5e4 * reaction + 2 * 54.94 / radius * (coolant_kelvin - kelvin)
    rates = [
        dilution * (1 - concentration) - reaction,
        dilution * (350 - kelvin) + heat / heat_capacity,
        (inflow - outflow) / area,
    ]
    p.ode(x, ca.vertcat(*rates))
    p.integral_cost((ca.sumsqr(x / steady_state - 1) + ca.sumsqr(u / steady_control - 1)) / 2)
    p.terminal_cost(ca.bilin(ca.DM(TANK_TERMINAL_WEIGHT), x - steady_state) / 2)

    x0 = steady_state * [0.05, 0.75, 0.5]
    return p, x0, {"states": np.tile(steady_state, (steps + 1, 1))}


def tumour_therapy(steps=100):
    """Anti-angiogenesis with a limited total dose, from Betts's book, as in Pycollo; 7571.67."""
    birth, death, natural_loss = 5.85, 0.00873, 0.02
    largest = ((birth - natural_loss) / death) ** 1.5
    p = free_time_problem(steps, guess=1, shortest=0.1, longest=5)
    tumour = p.state("tumour", lower=0.1, upper=largest)
    vessels = p.state("vessels", lower=0.1, upper=largest)
    total_dose = p.state("total_dose")
    dose = p.control("dose", lower=0, upper=75)
    p.ode(tumour, -0.084 * tumour * ca.log(tumour / vessels))
    p.ode(vessels, vessels * (birth - natural_loss - death * tumour ** (2 / 3) - 0.15 * dose))
    p.ode(total_dose, dose)
    p.terminal_constraint(total_dose <= 15)
    p.terminal_cost(tumour)

    x0 = [largest / 2, largest / 4, 0]
    return p, x0, {"controls": [75], "states": ramp(x0, [largest, largest, 7.5], steps + 1)}
