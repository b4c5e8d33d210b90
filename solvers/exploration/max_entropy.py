"""Maximum-entropy exploration: sampling from one Gaussian policy, or from a mixture of them."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.exploration.rule import Modes, Proposal
from svddp.solvers.sweeps import small_matrices


def gaussian_noise(key: jax.Array, control_hessian: jax.Array, temperature: jax.Array) -> jax.Array:
    """Samples of covariance `alpha Q_uu^-1`, for Hessians of shape (N, T, nu, nu)."""
    hessian = control_hessian.transpose(2, 3, 0, 1)
    upper, pivots = small_matrices.eliminate(hessian, hessian[:, :0])
    white = jax.random.normal(key, pivots.shape) * jnp.sqrt(temperature * jnp.abs(pivots))
    return small_matrices.substitute(upper, pivots, white).transpose(1, 2, 0)


def mixture_weights(
    cost: jax.Array, control_hessian: jax.Array, temperature: jax.Array, floor: float
) -> jax.Array:
    """The weights of eq. 6 at step 0, lifted so that none is below `floor / N` (section A.4).

    They are `exp(-(cost + V_H) / alpha)` normalised (eqs. A.27 and A.28). V_H is the entropy term
    `alpha / 2 (ln |Q_uu| - nu ln(2 pi alpha))` of eq. A.21, summed over the steps. Only its
    determinant differs between modes.
    """
    hessian = control_hessian.transpose(2, 3, 0, 1)
    _, pivots = small_matrices.eliminate(hessian, hessian[:, :0])
    log_determinant = jnp.log(pivots).sum((0, 2))
    exponent = -cost / temperature - log_determinant / 2
    is_finite = jnp.isfinite(exponent)
    weights = jax.nn.softmax(jnp.where(is_finite, exponent, -jnp.inf))
    return (1 - floor) * weights + floor * is_finite / is_finite.sum()


def _categorical(key: jax.Array, weights: jax.Array) -> jax.Array:
    """As many indices as weights, each drawn with its weight's probability."""
    cumulative = np.tri(len(weights)) @ weights
    drawn = cumulative[-1] * (1 - jax.random.uniform(key, weights.shape))
    return (cumulative < drawn[:, None]).sum(1)


def _sample(key: jax.Array, modes: Modes, source: jax.Array, feedback: bool) -> Proposal:
    """From each `source`'s Gaussian policy (eq. 4), whose mean is DDP's own step (eq. 5)."""
    noise = gaussian_noise(key, modes.control_hessian[source], modes.temperature)
    return Proposal(offset=modes.feedforward[source] + noise, source=source, feedback=feedback)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UnimodalGaussian:
    """UG-MEDDP: every mode is drawn from the best mode's policy."""

    feedback: bool

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        return _sample(key, modes, jnp.full(len(modes.cost), modes.best), self.feedback)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GaussianMixture:
    """MG-MEDDP (eq. 6): every mode is drawn from a policy chosen by `mixture_weights`."""

    feedback: bool
    weight_floor: float

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        choice_key, noise_key = jax.random.split(key)
        weights = mixture_weights(
            modes.cost, modes.control_hessian, modes.temperature, self.weight_floor
        )
        source = _categorical(choice_key, weights)
        return _sample(noise_key, modes, source, self.feedback)
