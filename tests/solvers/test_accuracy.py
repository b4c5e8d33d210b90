import casadi as ca
import numpy as np
import pytest
import sympy as sp
from control import textbook
from examples import double_integrator, pillar
from sympy.physics import mechanics

from svddp.experiments import compare
from svddp.model import Problem
from svddp.solvers import DDP, SVDDP, Fatrop, Ipopt


@pytest.mark.parametrize(
    "build",
    [
        textbook.cart_pole_swing_up,
        textbook.parallel_parking,
        textbook.goddard_rocket,
        textbook.orbit_raising,
        textbook.race_car,
        textbook.arm_on_a_line,
    ],
)
def test_textbook_problems_match_ipopt_at_default_options(build):
    ours, theirs = compare(*build(), [DDP(), Ipopt()])
    assert ours.success
    assert theirs.success
    assert ours.violation < 1e-6
    assert ours.cost <= theirs.cost + 1e-6 * abs(theirs.cost)
    assert ours.cost == pytest.approx(ours.solution.cost, rel=1e-12)


@pytest.mark.parametrize("solver", [DDP(), Ipopt(), Fatrop()], ids=lambda s: type(s).__name__)
def test_minimum_time_has_its_closed_form(solver):
    solution = solver.solve(*textbook.minimum_time_double_integrator())
    assert solution.duration == pytest.approx(4, rel=1e-6)
    np.testing.assert_allclose(solution.controls[:, 0], [1] * 30 + [-1] * 30, atol=1e-2)
    assert np.abs(solution.controls).max() <= 1


@pytest.mark.parametrize(("length", "cost"), [(1, 1e4), (1, 1e-4), (1000, 1)])
def test_units_change_nothing(length, cost):
    plain, scaled = (SVDDP().solve(p, [0, 0, 0]) for p in (pillar(), pillar(length, cost)))
    assert scaled.success
    assert scaled.cost / cost == pytest.approx(plain.cost, rel=1e-7)
    np.testing.assert_allclose(scaled.states / [length, length, 1], plain.states, atol=1e-3)
    np.testing.assert_allclose(scaled.cost_history[:20] / cost, plain.cost_history[:20], rtol=1e-5)


def test_a_least_effort_move_in_any_units():
    p, x, u = double_integrator()
    distance, price = p.parameter("distance", 1), p.parameter("price", 1)
    p.integral_cost(price * u**2)
    p.terminal_constraint(x == ca.vertcat(distance, 0))
    for d, c in (1, 1), (1e3, 1e-6), (1e-3, 1), (1, 1e4):
        solution = DDP().solve(p, [0, 0], parameters={"distance": d, "price": c})
        assert solution.success
        assert solution.cost == pytest.approx(12 * c * d**2 / 2**3 / (1 - 1 / 20**2), rel=1e-6)


@pytest.mark.parametrize("solver", [DDP(), Ipopt()], ids=lambda s: type(s).__name__)
def test_waypoints_choose_the_side_and_a_solution_keeps_it(solver):
    p = pillar()
    left = solver.solve(p, [0, 0, 0], states={"position": [[1, 3], [2.5, 4.2], [5, 4]]})
    right = solver.solve(p, [0, 0, 0], states={"position": [[3.5, 1], [5, 4]]})
    again = solver.solve(p, [0, 0.05, 0], controls=left)
    sides = [np.interp(2.5, *s.sample("position").T) > 2.5 for s in (left, right, again)]
    assert sides == [True, False, True]
    assert all(solution.success for solution in (left, right, again))


def cart_pole(language):
    p = Problem(30, 0.05)
    if language == "casadi":
        q, v, force = p.state("q", 2), p.state("v", 2), p.control("force", lower=-8, upper=8)
        module = ca
    else:
        q, v = (sp.Matrix(mechanics.dynamicsymbols(names)) for names in ("x theta", "v omega"))
        q, v, force = p.state(q), p.state(v), p.control(sp.Symbol("force"), lower=-8, upper=8)
        module = sp
    sine, cosine = module.sin(q[1]), module.cos(q[1])
    if language == "kane":
        world, origin = mechanics.ReferenceFrame("N"), mechanics.Point("O")
        origin.set_vel(world, 0)
        cart = origin.locatenew("cart", q[0] * world.x)
        bob = cart.locatenew("bob", 0.5 * (sine * world.x - cosine * world.y))
        kane = mechanics.KanesMethod(world, list(q), list(v), kd_eqs=list(q.diff() - v))
        bodies = [mechanics.Particle("cart", cart, 1), mechanics.Particle("bob", bob, 0.3)]
        kane.kanes_equations(bodies, [(cart, force * world.x), (bob, -0.3 * 9.81 * world.y)])
        p.mechanics(q, v, kane.mass_matrix, kane.forcing)
    else:
        push = (force + 0.3 * sine * (0.5 * v[1] ** 2 + 9.81 * cosine)) / (1 + 0.3 * sine**2)
        p.ode(q, v)
        p.ode(v, [push, -(push * cosine + 9.81 * sine) / 0.5])
    p.running_cost((q[0] - 1) ** 2 + q[1] ** 2 + 0.01 * force**2)
    p.constraint(q[1] >= -0.3)
    return p


def test_a_cart_pole_gives_one_solution_in_three_languages():
    reference = Ipopt().solve(cart_pole("casadi"), [0, 0, 0, 0])
    for language, solver in ("sympy", Ipopt()), ("kane", DDP()):
        solution = solver.solve(cart_pole(language), [0, 0, 0, 0])
        np.testing.assert_allclose(solution.states, reference.states, atol=1e-4)
