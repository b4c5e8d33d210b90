"""The interior point's sweeps: the back ends against each other, and against a dense solve."""

from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import everything

from svddp.codegen.routines.kernels import Kernels
from svddp.model import Problem
from svddp.model.problem import graph_of
from svddp.solvers.backends.jax_sweeps import JaxSweeps
from svddp.solvers.compiling.compiled import Compiled
from svddp.solvers.native.sweeps import NativeSweeps
from svddp.solvers.primal_dual.problem import Structure
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import BackwardOptions
from svddp.solvers.sweeps.newton import MODES, Groups, Iterate, Kind, Subproblem, per_entry

pytestmark = pytest.mark.usefixtures("x64")
LANES = np.arange(MODES)
ELASTIC, EXACT = LANES % 2.0, LANES // 2 % 2.0
BACK_ENDS = ("native", "jax")


class Case(NamedTuple):
    problem: Subproblem
    iterate: Iterate
    regularisation: Any
    size: Any


def random_case(kernels):
    """A point far from optimal, with lanes of each kind."""
    graph, random = kernels.graph, np.random.default_rng(1)
    structure = Structure.of(kernels)
    is_bound, is_gap = structure.is_bound[:, None], structure.is_gap[:, None]
    rows, entries = (len(is_gap), MODES), (len(structure.kinds), MODES)
    gives_way = np.where(ELASTIC, ~is_bound, ~is_bound & ~is_gap)
    problem = Subproblem(
        values=kernels.data.extend(graph.values(None)),
        kinds=structure.kinds,
        bounds=graph.control_bounds,
        scale=random.uniform(0.5, 2, rows),
        compliance=gives_way * random.uniform(0.01, 0.1, rows) * np.where(ELASTIC, 5, 1),
        elastic=ELASTIC,
        barrier=random.uniform(0.01, 0.1, MODES),
    )
    signs = np.where(structure.kinds[:, None] == Kind.EQUALITY, random.choice([-1, 1], entries), 1)
    iterate = Iterate(
        states=random.uniform(0.2, 0.6, (graph.horizon + 1, kernels.nx, MODES)),
        controls=random.uniform(0.3, 1, (graph.horizon, kernels.nu, MODES)),
        slacks=random.uniform(0.5, 2, entries),
        multipliers=signs * random.uniform(0.5, 2, entries),
    )
    return Case(problem, iterate, np.full(MODES, 100.0), random.uniform(0.01, 0.1, MODES))


def every_sweep(sweeps, case):
    """All that the sweeps give, except for what is opaque or undefined."""
    newton, given, kinds = sweeps.newton, case[:2], case.problem.kinds[:, None]
    model = newton.linearise(*given, EXACT)
    factorised = newton.factorise(*given, model.expansions, case.regularisation)
    step, summary = newton.direction(*given, model.expansions, factorised)
    has_slack, is_equality = kinds == Kind.INEQUALITY, kinds == Kind.EQUALITY
    step = step._replace(
        slacks=jnp.where(has_slack, step.slacks, jnp.nan),
        multipliers=jnp.where(has_slack | is_equality, step.multipliers, jnp.nan),
    )
    # Sizes are shares of the way to the boundary, which keeps the slacks positive.
    size = jnp.where(case.size > 0, case.size / jnp.maximum(summary.slack_loss, 0.1), 0)
    return {
        "evaluation": newton.evaluate(*given, residuals=True),
        "reach": newton.measure(*given),
        "merit": model.merit,
        "errors": model.errors,
        "gains": factorised.gains,
        "failed": factorised.failed,
        "step": step,
        "summary": summary,
        "trial": newton.trial(*given, step, size),
        "taken": newton.take(*given, step, size, 30 * size, 2 * size),
    }


def compiled(sweeps):
    return Compiled(partial(every_sweep, sweeps), key=None, threads=False)


def assert_agree(found, expected, lanes=LANES):
    for name in expected:
        for a, b in zip(*(jax.tree.leaves(r[name]) for r in (found, expected)), strict=True):
            np.testing.assert_allclose(a[..., lanes], b[..., lanes], 1e-8, 1e-9, err_msg=name)


@pytest.fixture(scope="module")
def kernels():
    return Kernels(graph_of(everything(horizon=4)))


@pytest.fixture(scope="module")
def case(kernels):
    return random_case(kernels)


@pytest.fixture(scope="module")
def run(kernels):
    return {
        "native": compiled(NativeSweeps(kernels, curvature=True)),
        "jax": compiled(JaxSweeps(kernels, curvature=True)),
    }


class Dense:
    """One lane's barrier problem over all its variables w, written out in CasADi."""

    def __init__(self, kernels, case, lane):
        problem, iterate = case.problem, Iterate(*(a[..., lane] for a in case.iterate))
        self.active = np.isin(problem.kinds, [Kind.INEQUALITY, Kind.EQUALITY])
        self.has_slack = problem.kinds[self.active] == Kind.INEQUALITY
        self.barrier, self.elastic = problem.barrier[lane], problem.elastic[lane]
        self.compliance = per_entry(
            kernels, kernels.graph.horizon, problem.compliance[:, lane], np
        )[self.active]
        self.slacks = np.where(self.has_slack, iterate.slacks[self.active], 0)
        self.multipliers, self.point = iterate.multipliers[self.active], flat(*iterate[:2])

        horizon, nu = iterate.controls.shape
        fixed = Groups.of_entries(kernels, problem.kinds).bounds[:, :nu] == Kind.FIXED
        self.free = flat(np.indices(iterate.states.shape)[0] > 0, ~fixed)
        scale = Groups.of_rows(kernels, problem.scale[:, lane])
        self.scale = flat(np.tile(scale.gaps, horizon + 1), np.tile(scale.bounds[:nu], horizon))

        w, cost, g = transcribed(kernels)
        g = g[np.flatnonzero(self.active).tolist()]
        hessian = ca.hessian(cost + EXACT[lane] * ca.dot(self.multipliers, g), w)[0]
        self.values = ca.Function("values", [w], [cost, g])
        derivatives = ca.Function("d", [w], [ca.jacobian(cost, w), ca.jacobian(g, w), hessian])
        gradient, self.jacobian, hessian = (d.full()[:, self.free] for d in derivatives(self.point))
        self.gradient = gradient[0] + self.multipliers @ self.jacobian
        self.hessian = hessian[self.free]

    def shifted(self, regularisation):
        return self.hessian + np.diag(regularisation / self.scale[self.free] ** 2)

    def step(self, regularisation):
        """Of the variables, the slacks and the multipliers."""
        s, y, jacobian = self.slacks, self.multipliers, self.jacobian
        pick = np.eye(len(y))[self.has_slack]
        n, k = len(self.hessian), len(pick)
        matrix = np.block(
            [
                [self.shifted(regularisation), np.zeros((n, k)), jacobian.T],
                [jacobian, pick.T, -np.diag(self.compliance)],
                [np.zeros((k, n)), np.diag(pick @ y), pick * s],
            ]
        )
        primal = self.values(self.point)[1].full()[:, 0] + s - self.elastic * self.compliance * y
        errors = np.concatenate([self.gradient, primal, pick @ (s * y - self.barrier)])
        moves, slacks, multipliers = np.split(np.linalg.solve(matrix, -errors), [n, n + k])
        return np.eye(len(self.free))[:, self.free] @ moves, slacks @ pick, multipliers

    def has_right_inertia(self, regularisation):
        give = np.diag(self.compliance + self.slacks / self.multipliers)
        matrix = np.block([[self.shifted(regularisation), self.jacobian.T], [self.jacobian, -give]])
        return np.sum(np.linalg.eigvalsh(matrix) > 0) == len(self.hessian)

    def merit(self, point, slacks):
        cost, g = (value.full()[:, 0] for value in self.values(point))
        soft = self.compliance > 0
        penalty = np.sum((g + slacks)[soft] ** 2 / self.compliance[soft]) / 2
        return (
            cost[0] - self.barrier * np.log(slacks[self.has_slack]).sum() + self.elastic * penalty
        )

    def part_of(self, step, lane):
        """A back end's step, in the form of `step`."""
        states, controls, slacks, multipliers = (array[..., lane] for array in step)
        slacks = np.where(self.has_slack, slacks[self.active], 0)
        return flat(states, controls), slacks, multipliers[self.active]


def flat(states, controls):
    return np.concatenate([states.ravel(), controls.ravel()])


def transcribed(kernels):
    """All variables, the cost, and g of every entry, from the graph's own expressions."""
    graph, horizon = kernels.graph, kernels.graph.horizon
    fixed, staged = graph.values(None)
    x, u = ca.SX.sym("x", kernels.nx, horizon + 1), ca.SX.sym("u", kernels.nu, horizon)
    lower, upper = graph.control_bounds

    def stage(cost, rows):
        outputs = [cost, ca.vertcat(*(row.residual for row in rows)), graph.step]
        return ca.Function("stage", [graph.x, graph.u, graph.fixed, graph.staged], outputs)

    running = stage(graph.running.cost, kernels.running.rows).map(horizon)
    costs, rows, following = running(x[:, :-1], u, fixed, staged[:-1].T)
    terminal = stage(graph.terminal.cost, kernels.terminal.rows)
    last_cost, last_rows, _ = terminal(x[:, -1], 0, fixed, staged[-1])
    groups = rows, last_rows, ca.vertcat(lower - u, u - upper), following - x[:, 1:]
    return ca.veccat(x, u), ca.sum2(costs) + last_cost, ca.veccat(*groups)


@pytest.fixture(scope="module")
def dense(kernels, case):
    return [Dense(kernels, case, lane) for lane in LANES]


def test_the_back_ends_agree_on_every_sweep(run, case):
    assert set(case.problem.kinds) == set(Kind)
    expected = run["native"](case)
    assert not expected["failed"].any()
    defined = [result for name, result in expected.items() if name != "step"]
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(defined))
    assert_agree(run["jax"](case), expected)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_the_step_solves_the_primal_dual_system(run, case, dense, back_end):
    step = run[back_end](case)["step"]
    for lane, system in enumerate(dense):
        expected = system.step(case.regularisation[lane])
        for a, b in zip(system.part_of(step, lane), expected, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_factorisation_fails_just_when_the_inertia_is_wrong(run, case, dense, back_end):
    # Negative amounts make even the Gauss-Newton lanes indefinite.
    amounts = [-100, -30, -10, -3, -1, -0.3, 0, 0.3, 1, 3, 10, 30, 100]
    cases = [case._replace(regularisation=np.full(MODES, float(amount))) for amount in amounts]
    failed = np.array([run[back_end](tried)["failed"] for tried in cases])
    wrong = np.array([[not system.has_right_inertia(a) for system in dense] for a in amounts])
    assert wrong.any(0).all() and not wrong.all(0).any()
    np.testing.assert_array_equal(failed, wrong)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_the_slope_is_that_of_the_merit(run, case, dense, back_end):
    found = run[back_end](case)
    merit, problem = found["merit"], case.problem
    total = merit.cost - problem.barrier * merit.log_slacks + problem.elastic * merit.penalty
    for lane, system in enumerate(dense):
        moves, slacks, _ = system.part_of(found["step"], lane)
        behind, here, ahead = (
            system.merit(system.point + size * moves, system.slacks + size * slacks)
            for size in (-1e-6, 0, 1e-6)
        )
        assert total[lane] == pytest.approx(here)
        assert found["summary"].slope[lane] == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_lane_that_is_not_finite_says_so_stays_put_and_spoils_no_other(run, case, back_end):
    multipliers = case.iterate.multipliers.copy()
    multipliers[-1, :2] = np.nan
    iterate = case.iterate._replace(multipliers=multipliers)
    found = run[back_end](case._replace(iterate=iterate, size=case.size * (LANES >= 2)))
    assert np.isnan(found["errors"].dual[:2]).all()
    assert np.isnan(found["step"].controls[..., :2]).any((0, 1)).all()
    np.testing.assert_allclose(found["trial"].cost[:2], found["merit"].cost[:2])
    for name in ("states", "controls", "multipliers"):
        taken, given = getattr(found["taken"], name), getattr(iterate, name)
        np.testing.assert_array_equal(taken[..., :2], given[..., :2])
    assert np.isfinite(found["taken"].slacks).all()
    assert_agree(found, run[back_end](case), LANES[2:])


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_what_idle_entries_hold_has_no_effect(run, case, back_end):
    kinds = case.problem.kinds[:, None]
    iterate = case.iterate._replace(
        slacks=np.where(kinds == Kind.INEQUALITY, case.iterate.slacks, np.nan),
        multipliers=np.where(
            np.isin(kinds, [Kind.IDLE, Kind.FIXED]), np.nan, case.iterate.multipliers
        ),
    )
    expected = run[back_end](case)
    del expected["taken"]
    assert_agree(run[back_end](case._replace(iterate=iterate)), expected)


def tank(in_jax=False):
    """Kernels whose derivatives by an empty tank's level are infinite."""
    p = Problem(horizon=3, dt=1.0)
    level, valve = p.state("level"), p.control("valve", lower=0.01, upper=2)

    def step(sqrt, level, valve):
        return level + valve - 0.15 * valve**2 * sqrt(level)

    if in_jax:
        p.step_function(partial(step, jnp.sqrt))
    else:
        p.step(level, step(ca.sqrt, level, valve))
    p.running_cost((level - 0.8) ** 2 + 0.1 * valve**2)
    p.constraint(ca.sqrt(level) + valve**2 <= 3)
    return Kernels(graph_of(p))


def empty_start(kernels):
    case = random_case(kernels)
    case.iterate.states[0, :, MODES // 2 :] = 0
    return case


@pytest.mark.parametrize("curvature", [False, True])
def test_a_step_function_gives_the_same_sweeps_even_from_an_infinite_slope(curvature):
    symbolic = tank()
    case = empty_start(symbolic)
    expected = compiled(NativeSweeps(symbolic, curvature))(case)
    assert np.isfinite([expected["errors"].dual, expected["summary"].slope]).all()
    assert np.isfinite(expected["gains"]).all()
    in_jax = tank(in_jax=True)
    assert_agree(compiled(JaxSweeps(in_jax, curvature))(empty_start(in_jax)), expected)


def test_the_backward_sweep_bears_an_infinite_slope_at_the_start():
    kernels = tank()
    problem, iterate, *_ = empty_start(kernels)
    model = BackwardOptions(np.ones((1, MODES)), np.zeros(MODES, bool))
    given = problem.values, Barrier.off(len(kernels.rows), 1), *iterate[:2], model
    found, expected = (
        jax.jit(back_end(kernels, curvature=False).backward)(*given)
        for back_end in (JaxSweeps, NativeSweeps)
    )
    for a, b in zip(found, expected, strict=True):
        assert np.isfinite(a).all()
        np.testing.assert_allclose(a, b, rtol=1e-9)
