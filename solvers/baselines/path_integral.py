"""One update of MPPI's sampling policy: a Gaussian, a mixture, or Stein particles.

They follow section E.4 of the paper.

Means are in units of the noise's standard deviation, and samples in the user's units, as they are
too many to copy. They have shape (G, T * nu, L): groups of L, those of each mode side by side.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.exploration.kernel import bandwidth
from svddp.solvers.sweeps.array_types import Reals


class Policy(NamedTuple):
    """The means, shape (M, T, nu), and the logarithms of their weights, shape (M,)."""

    means: Reals
    log_weights: Reals


class Samples(NamedTuple):
    """`noise` is the standard deviation of each of the T * nu entries."""

    controls: jax.Array
    log_weights: jax.Array
    noise: jax.Array

    def means(self, modes: int) -> tuple[jax.Array, jax.Array]:
        """Each mode's mean of its own samples, and the logarithm of their total weight."""
        by_mode = self.log_weights.reshape(modes, -1)
        weights = jax.nn.softmax(by_mode, axis=1).reshape(self.log_weights.shape)
        sums = jnp.einsum("gdl,gl->gd", self.controls, weights).reshape(modes, -1, len(self.noise))
        return sums.sum(1) / self.noise, jax.nn.logsumexp(by_mode, axis=1)


Update = Callable[[Policy, Samples], Policy]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GaussianUpdate:
    """The mean becomes the weighted mean of the samples."""

    def __call__(self, policy: Policy, samples: Samples) -> Policy:
        means = samples.means(1)[0]
        return policy._replace(means=means.reshape(policy.means.shape))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MixtureUpdate:
    """One step of weighted expectation maximisation, with a fixed covariance."""

    def __call__(self, policy: Policy, samples: Samples) -> Policy:
        means = policy.means.reshape(len(policy.means), -1)
        repeated = jnp.broadcast_to(means / samples.noise, (len(samples.controls), *means.shape))
        # Every mode draws equally many samples, so they are equally likely sources.
        nearness = repeated @ samples.controls - (means**2).sum(1, keepdims=True) / 2
        shares = jax.nn.log_softmax(nearness, axis=1) + samples.log_weights[:, None]
        sums = jnp.einsum("gdl,gml->gdm", samples.controls, jax.nn.softmax(shares, axis=(0, 2)))
        means = sums.sum(0).T / samples.noise
        weights = jax.nn.log_softmax(jax.nn.logsumexp(shares, axis=(0, 2)))
        return Policy(means=means.reshape(policy.means.shape), log_weights=weights)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinUpdate:
    """Stein variational gradient descent (eqs. 10 and 11), with the mean of a kernel per step."""

    step_size: float

    def __call__(self, policy: Policy, samples: Samples) -> Policy:
        particles = policy.means
        modes = len(policy.means)
        targets, totals = samples.means(modes)
        score = targets.reshape(particles.shape) - particles
        difference = particles[:, None] - particles[None]
        squared_distance = (difference**2).sum(-1)
        length = bandwidth(squared_distance)
        local = jnp.exp(-squared_distance / length)
        drift = (local.mean(-1)[:, :, None, None] * score[:, None]).mean(0)
        repulsion = (-2 * difference * (local / length)[..., None]).mean(0) / local.shape[-1]
        moved = particles + self.step_size * (drift + repulsion)
        return Policy(means=moved, log_weights=jax.nn.log_softmax(totals))
