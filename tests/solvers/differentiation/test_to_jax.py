"""Gradients through a solve, beside closed forms and finite differences."""

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import everything, lqr, pillar, riccati
from mpc.plants import sledge

from svddp.model import ModelError, Problem
from svddp.solvers import DDP, SVDDP, UGMPPI, Fatrop, Ipopt


def loss_of(solve, seed=0):
    """A function of `(x0, parameters)` that reads every output."""

    def loss(x0, parameters):
        optimum, random = solve(x0, parameters), np.random.default_rng(seed)
        return sum((random.normal(size=a.shape) * a).sum() for a in optimum[:3])

    return jax.jit(loss)


def check_by_differences(solve, x0, parameters, length=1e-5):
    """Along a random direction in each input by itself."""
    inputs = jax.tree.map(np.asarray, (np.array(x0, float), parameters))
    assert solve(*inputs).success
    loss, (leaves, structure) = loss_of(solve), jax.tree.flatten(inputs)
    gradients = jax.tree.leaves(jax.grad(loss, (0, 1))(*inputs))
    for i, gradient in enumerate(gradients):
        direction = np.random.default_rng(i).normal(size=gradient.shape)
        moved = (
            [*leaves[:i], leaves[i] + h * direction, *leaves[i + 1 :]] for h in (length, -length)
        )
        after, before = (loss(*jax.tree.unflatten(structure, m)) for m in moved)
        expected = float(after - before) / (2 * length)
        assert np.vdot(gradient, direction) == pytest.approx(expected, rel=1e-5, abs=1e-6), i


def test_the_jacobian_of_lqr_is_the_riccati_gain(x64):
    p, (a, b, q, r) = lqr()
    (gains, value), solve, x0 = riccati(a, b, q, r, 20), DDP().to_jax(p), np.array([1.0, -2, 0.5])
    np.testing.assert_allclose(jax.jacrev(lambda x: solve(x).controls[0])(x0), gains[0], atol=1e-9)
    np.testing.assert_allclose(jax.grad(lambda x: solve(x).cost)(x0), 2 * value @ x0, rtol=1e-9)


@pytest.mark.parametrize(
    "solver", [DDP(), SVDDP(), Ipopt(), Fatrop()], ids=lambda s: type(s).__name__
)
def test_gradients_are_right_at_an_obstacle_and_at_bounds(solver, x64):
    parameters = {"goal": np.array([5.0, 4]), "units": np.array([1.0, 2])}
    check_by_differences(solver.to_jax(pillar(), controls=[1, 0]), [0, 0, 0.3], parameters)


def test_gradients_are_right_on_the_jax_back_end(x64):
    p = Problem(5, 0.2, "euler")
    x, u = p.state("x"), p.control("u", upper=1)
    p.ode(x, u - x**2)
    p.running_cost((x - p.parameter("goal", 1.0)) ** 2 + 0.1 * u**2)
    check_by_differences(DDP(backend="jax").to_jax(p), [0], {"goal": 0.8})


def test_gradients_are_right_along_a_bound_on_a_position(x64):
    p = Problem(60, 0.02)
    x, v, a = p.state("x"), p.state("v"), p.control("a")
    p.ode([x, v], [v, a])
    p.constraint(x <= p.parameter("wall", 0.1))
    p.running_cost(a**2 + p.parameter("push", 0.0) * x)
    p.terminal_constraint(ca.vertcat(x, v) == [0, -1])
    check_by_differences(DDP().to_jax(p), [0, 1], {"wall": 0.11, "push": -30.0}, length=1e-7)


def test_gradients_are_right_with_time_soft_rows_and_parameters_of_every_shape(x64):
    p = Problem(15, 0.1)
    p.dt = p.parameter("dt", 0.1)
    x, u = p.state("x", 2), p.control("u", lower=-1, upper=1)
    reference = p.parameter("reference", [0.0, 0.0], per_step=True)
    level = p.parameter("level", 0.0, per_step=True)
    matrix, price = p.parameter("matrix", np.eye(2)), p.parameter("price", 1.0)
    p.ode(x, [x[1], u - matrix[0, 1] * ca.sin(x[0]) + 0.3 * ca.sin(3 * p.time)])
    p.running_cost(ca.sumsqr(matrix @ (x - reference)) + 0.1 * u**2 + 1e-3 * p.rate(u) ** 2)
    p.terminal_cost(p.integral(x[0] * u) + (x[1] - p.initial(x)[0]) ** 2)
    p.constraint(x[1] <= level, soft=price)
    parameters = {
        "dt": 0.12,
        "reference": 1 + 0.3 * np.random.default_rng(0).normal(size=(15, 2)),
        "level": 0.3,
        "matrix": np.array([[1, 0.4], [-0.2, 0.7]]),
        "price": 0.8,
    }
    check_by_differences(DDP().to_jax(p), [0.1, 0.05], parameters, length=1e-6)


def test_gradients_are_right_with_free_time_a_free_start_and_a_chosen_constant(x64):
    p = Problem(20, 0.1, free_time=(0.5, 9))
    x, v = p.state("x"), p.state("v", free_start=True)
    u, stiffness = p.control("u", lower=-1, upper=1), p.variable("k", lower=0.1, guess=1)
    p.ode([x, v], [v, u - stiffness * x])
    p.integral_cost(u**2)
    p.terminal_cost(p.duration + (stiffness - 1) ** 2 + p.initial(v) ** 2)
    p.terminal_constraint(ca.vertcat(x - p.parameter("goal", 1.0), v) == 0)
    check_by_differences(DDP().to_jax(p), [0.1, 0.2], {"goal": 1.2})


def test_a_failed_solve_has_no_gradient_and_spoils_no_other(x64):
    solve = DDP().to_jax(sledge().problem)
    starts = jnp.array([[0, 0], [0, 5], [jnp.nan, 0], [11, 0.5]])

    def loss(goal, starts):
        optima = jax.vmap(lambda x0: solve(x0, {"goal": goal}))(starts)
        return optima.cost.sum() + (optima.controls**2).sum(), optima.success

    gradient = jax.jit(jax.grad(loss, (0, 1), has_aux=True))
    (by_goal, by_start), success = gradient(12.0, starts)
    (alone_by_goal, alone_by_start), _ = gradient(12.0, starts[::3])
    assert success.tolist() == [True, False, False, True]
    assert by_goal == alone_by_goal != 0 and not by_start[1:3].any()
    np.testing.assert_array_equal(by_start[::3], alone_by_start)


def test_it_is_the_solve_in_float32_with_dicts_and_seeds():
    p, solver = pillar(), SVDDP()
    solve, right = solver.to_jax(p), solver.solve(p, [0, 0, 0], parameters={"goal": [5, 3]}, seed=1)
    start = {"position": [0, 0], "heading": 0}
    optima = jax.vmap(lambda seed: solve(start, {"goal": [5, 3]}, seed))(jnp.arange(3))
    assert optima.states.dtype == jnp.float32 and optima.success.all()
    np.testing.assert_allclose(optima.states[1], right.states, atol=1e-4)
    assert optima.cost[1] == pytest.approx(right.cost, rel=1e-6)
    assert (
        jax.grad(lambda g: solve(start, {"goal": g}).cost)(jnp.array([5.0, 3])).dtype == "float32"
    )


def test_mistakes_are_named_when_the_function_is_made_or_traced():
    solve = DDP().to_jax(pillar())
    with pytest.raises(ModelError, match=r"x0 has shape \(2,\)"):
        solve([0, 0])
    with pytest.raises(ModelError, match="'goal' has shape"):
        jax.jit(lambda goal: solve([0, 0, 0], {"goal": goal}))(jnp.ones(3))
    with pytest.raises(ModelError, match="unknown name 'gaol'"):
        solve([0, 0, 0], {"gaol": [1, 1]})
    with pytest.raises(ModelError, match="controls has shape"):
        DDP().to_jax(pillar(), controls=np.ones((40, 5)))
    for solver in (UGMPPI(), DDP(refine=False)):
        with pytest.raises(ModelError, match="no exact gradient"):
            solver.to_jax(everything())
