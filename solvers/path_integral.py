"""One update of MPPI's sampling policy: a Gaussian, a mixture, or Stein particles.

Controls are in units of the noise's standard deviation here. Samples have shape (G, T * nu, L):
groups of L samples that share a mean, the groups of each mode side by side.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.stein import bandwidth


class Policy(NamedTuple):
    """The means, shape (M, T, nu), and the logarithms of their weights, shape (M,)."""

    means: jax.Array
    log_weights: jax.Array


def _weighted_means(
    samples: jax.Array, log_weights: jax.Array, modes: int
) -> tuple[jax.Array, jax.Array]:
    """Each mode's mean of its own samples, and the logarithm of their total weight."""
    by_mode = log_weights.reshape(modes, -1)
    weights = jax.nn.softmax(by_mode, axis=1).reshape(modes, -1, 1, samples.shape[-1])
    means = (weights * samples.reshape(modes, -1, *samples.shape[1:])).sum(1).sum(-1)
    return means, jax.nn.logsumexp(by_mode, axis=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GaussianUpdate:
    """The mean becomes the weighted mean of the samples."""

    def __call__(self, policy: Policy, samples: jax.Array, log_weights: jax.Array) -> Policy:
        means = _weighted_means(samples, log_weights, 1)[0]
        return policy._replace(means=means.reshape(policy.means.shape))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MixtureUpdate:
    """One step of weighted expectation maximisation, with a fixed covariance."""

    def __call__(self, policy: Policy, samples: jax.Array, log_weights: jax.Array) -> Policy:
        means = policy.means.reshape(len(policy.means), -1)
        flat = samples.swapaxes(1, 2).reshape(-1, means.shape[1])
        # Every mode draws equally many samples, so they are equally likely sources.
        nearness = means @ flat.T - (means**2).sum(1, keepdims=True) / 2
        shares = jax.nn.log_softmax(nearness, axis=0) + log_weights.ravel()
        means = jax.nn.softmax(shares, axis=1) @ flat
        weights = jax.nn.log_softmax(jax.nn.logsumexp(shares, axis=1))
        return Policy(means.reshape(policy.means.shape), weights)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinUpdate:
    """Stein variational gradient descent, with the mean of one kernel for each time step."""

    step_size: float

    def __call__(self, policy: Policy, samples: jax.Array, log_weights: jax.Array) -> Policy:
        particles, modes = policy.means, len(policy.means)
        targets, totals = _weighted_means(samples, log_weights, modes)
        score = targets.reshape(particles.shape) - particles
        difference = particles[:, None] - particles[None]
        squared_distance = (difference**2).sum(-1)
        length = bandwidth(squared_distance)
        local = jnp.exp(-squared_distance / length)
        drift = (local.mean(-1)[:, :, None, None] * score[:, None]).mean(0)
        repulsion = (-2 * difference * (local / length)[..., None]).mean(0) / local.shape[-1]
        return Policy(particles + self.step_size * (drift + repulsion), jax.nn.log_softmax(totals))
