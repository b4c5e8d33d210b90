"""The exploration rules against plain NumPy transcriptions of the paper's equations."""

import itertools

import jax
import numpy as np
import pytest

from svddp.solvers import Modes, smooth_noise
from svddp.solvers.exploration.kernel import median
from svddp.solvers.exploration.max_entropy import (
    GaussianMixture,
    UnimodalGaussian,
    gaussian_noise,
    mixture_weights,
)
from svddp.solvers.exploration.path_stein import repulsion
from svddp.solvers.exploration.redraws import Redraws
from svddp.solvers.exploration.stein import SteinNewton, SteinNewtonWithRedraws, newton_direction

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


def random_modes(count, steps, nu, seed=0):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(count, steps, nu, nu))
    hessian = roots @ roots.swapaxes(2, 3) + 0.5 * np.eye(nu)
    controls, feedforward = random.normal(size=(2, count, steps, nu))
    cost = random.uniform(10, 12, count)
    modes = Modes(None, controls, feedforward, hessian, cost, cost.argmin(), 2.5, 10.0, np.ones(nu))
    return jax.tree.map(jax.numpy.asarray, modes)


def paper_direction(u, q_uu, alpha):
    """One time step."""
    count = len(u)
    length = np.median([np.sum((a - b) ** 2) for a, b in itertools.combinations(u, 2)])
    length /= np.log(count)

    def k(n, s):
        return np.exp(-np.sum((u[n] - u[s]) ** 2) / length)

    def gradient(n, s):
        return -2 * (u[n] - u[s]) / length * k(n, s)

    beta = []
    for s in range(count):
        terms = [
            q_uu[n] / alpha * k(n, s) ** 2 + np.outer(gradient(n, s), gradient(n, s))
            for n in range(count)
        ]
        force = np.mean([gradient(n, s) for n in range(count)], axis=0)
        beta.append(np.linalg.solve(np.mean(terms, axis=0), force))
    return [sum(beta[n] * k(n, s) for n in range(count)) for s in range(count)]


@pytest.mark.parametrize(("count", "nu"), [(2, 1), (8, 3), (19, 2)])
def test_the_stein_step(count, nu):
    modes = random_modes(count, 3, nu)
    offset = jax.jit(SteinNewton(True, 3.0))(KEY, modes).offset
    for t in range(3):
        u, q_uu = np.array(modes.controls[:, t]), np.array(modes.control_hessian[:, t])
        np.testing.assert_allclose(offset[:, t] / 3, paper_direction(u, q_uu, 2.5), rtol=1e-9)


@pytest.mark.parametrize("count", [1, 6, 7, 200, 201])
def test_the_median_with_and_without_ties(count):
    values = np.random.default_rng(count).exponential(size=(count, 30))
    values[:, :15] = values[:, :15].round()
    np.testing.assert_array_equal(jax.jit(median)(values), np.median(values, axis=0))


def test_modes_that_coincide_get_no_push_and_all_but_the_best_are_drawn_again():
    modes = random_modes(4, 3, 2)
    modes = modes._replace(controls=modes.controls[np.zeros(4, int)])
    assert not jax.jit(newton_direction)(modes.controls, modes.control_hessian, 1.0).any()
    proposal = jax.jit(SteinNewtonWithRedraws(True, 3.0, Redraws(0.1, np.inf, 1.0)))(KEY, modes)
    assert np.flatnonzero(~proposal.offset.any((1, 2))).tolist() == [modes.best]


def test_mixture_weights_include_the_entropy_and_respect_the_floor():
    modes, alpha = random_modes(6, 4, 2), 2.5
    log_determinant = np.linalg.slogdet(modes.control_hessian)[1]
    value = modes.cost + (alpha / 2 * (log_determinant - 2 * np.log(2 * np.pi * alpha))).sum(1)
    expected = np.exp(-value / alpha) / np.exp(-value / alpha).sum()
    weights = jax.jit(mixture_weights)
    np.testing.assert_allclose(weights(modes.cost, modes.control_hessian, alpha, 0.0), expected)
    floored = weights(modes.cost.at[0].set(-1e4), modes.control_hessian, alpha, 0.3)
    np.testing.assert_allclose(floored, [0.75, *[0.05] * 5])
    assert weights(modes.cost.at[0].set(np.inf), modes.control_hessian, alpha, 0.3)[0] == 0


def test_noise_has_the_stated_covariance():
    hessian = random_modes(1, 1, 3).control_hessian
    noise = jax.jit(gaussian_noise)(KEY, np.tile(hessian, (200, 200, 1, 1)), 2.5).reshape(-1, 3)
    covariance = 2.5 * np.linalg.inv(hessian[0, 0])
    np.testing.assert_allclose(np.cov(noise.T), covariance, atol=0.03 * covariance.max())
    np.testing.assert_allclose(smooth_noise(KEY, (8000, 30, 1)).var(0), 1, atol=0.08)


def test_samples_come_from_the_best_mode_or_follow_the_weights():
    modes = random_modes(400, 1, 1)
    cost = np.where(np.arange(400) < 2, 0.0, 1e3)
    modes = modes._replace(cost=cost, control_hessian=np.ones((400, 1, 1, 1)))
    assert set(jax.jit(UnimodalGaussian(True))(KEY, modes).source.tolist()) == {int(modes.best)}
    sources = jax.jit(GaussianMixture(True, 0.2))(KEY, modes).source
    assert np.mean(sources < 2) == pytest.approx(0.8, abs=0.06)


def test_paths_repel_one_another_along_the_line_between_them():
    wave = np.sin(np.linspace(0, np.pi, 20))[:, None] * [0, 1]
    paths = np.linspace([0, 0], [5, 0], 20) + np.array([0.0, 0.2, 3.0])[:, None, None] * wave
    push = np.asarray(repulsion(paths))
    unit = wave / np.sqrt((wave**2).sum(1).mean())
    np.testing.assert_allclose(push, [-unit, unit, unit], atol=1e-4)
    assert not np.asarray(repulsion(np.stack([paths[0]] * 3))).any()
