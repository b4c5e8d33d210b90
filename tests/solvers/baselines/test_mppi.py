import jax
import numpy as np
import pytest
from examples import double_integrator, lqr, pillar, riccati

from svddp.model import ModelError
from svddp.model.problem import graph_of
from svddp.solvers import SVMPPI, UGMPPI
from svddp.solvers.backends.selection import sweeps_for
from svddp.solvers.baselines.path_integral import (
    GaussianUpdate,
    MixtureUpdate,
    Policy,
    Samples,
    SteinUpdate,
)

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("backend", ["native", "jax"])
def test_samples_stop_at_their_first_collision(backend):
    graph = graph_of(pillar())
    sweeps, start = sweeps_for(graph, backend), np.array([1.0, 1.0, 0.8])
    controls = np.random.default_rng(0).normal([[2], [0]], [[1], [4]], (3, 40, 2, 8))
    found = jax.jit(sweeps.sample)(
        sweeps.kernels.data.extend(graph.values(None)), start, controls.reshape(3, -1, 8)
    )
    for group, lane in np.ndindex(3, 8):
        x, cost, crashes = start.copy(), 0, 0
        for speed, turn in controls[group, :, :, lane]:
            cost += np.sum((x[:2] - [5, 4]) ** 2) + 0.1 * (speed**2 + turn**2)
            if not crashes:
                x += 0.07 * np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), turn])
            crashes += np.hypot(*(x[:2] - 2.5)) < 1
        cost += 100 * np.sum((x[:2] - [5, 4]) ** 2)
        np.testing.assert_allclose(found[group, :, lane], [cost, crashes])
    assert 0 < np.count_nonzero(found[:, 1]) < 24


def test_the_updates_match_their_formulas():
    random = np.random.default_rng(0)
    means, samples = random.normal(size=(3, 4, 2)), random.normal(size=(6, 8, 5))
    log_weights = random.normal(size=(6, 5))
    flat, weights = samples.swapaxes(1, 2).reshape(30, 8), np.exp(log_weights).ravel()

    def updated(rule, means):
        return jax.jit(rule)(
            Policy(means, np.zeros(len(means))), Samples(3 * samples, log_weights, np.full(8, 3))
        ).means

    np.testing.assert_allclose(
        updated(GaussianUpdate(), means[:1]).ravel(), np.average(flat, 0, weights)
    )

    density = np.exp(-((flat - means.reshape(3, 1, 8)) ** 2).sum(2) / 2)
    expected = [np.average(flat, 0, weights * share) for share in density / density.sum(0)]
    np.testing.assert_allclose(updated(MixtureUpdate(), means).reshape(3, 8), expected)

    targets = [np.average(flat[i : i + 10], 0, weights[i : i + 10]) for i in (0, 10, 20)]
    scores, step = np.reshape(targets, means.shape) - means, np.zeros_like(means)
    squares = ((means[:, None] - means) ** 2).sum(3)
    length = np.median(squares[np.triu_indices(3, 1)], axis=0) / np.log(3)
    for n, s in np.ndindex(3, 3):
        local = np.exp(-squares[n, s] / length) / 4
        step[s] += local.sum() * scores[n] - 2 * (means[n] - means[s]) * (local / length)[:, None]
    np.testing.assert_allclose(updated(SteinUpdate(0.7), means), means + 0.7 * step / 3)


def test_mppi_comes_near_the_lqr_optimum():
    p, matrices = lqr(horizon=5)
    solution = UGMPPI(noise=0.05).solve(p, [1, 0, 0])
    assert solution.success
    assert solution.cost == pytest.approx(riccati(*matrices, 5)[1][0, 0], rel=0.02)


def test_an_equality_is_refused_by_name():
    p, x, _ = double_integrator()
    p.terminal_constraint(x[0] == 1, name="dock")
    with pytest.raises(ModelError, match="equality terminal constraint 'dock'"):
        SVMPPI().solve(p, [0, 0])
