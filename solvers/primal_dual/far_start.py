"""What changes when a start is far from feasible, and has a great many inequalities.

A legged robot's is such a start. Its first multipliers are large and wrong, so their curvature
calls for heavy regularisation. And its barrier moves the plan so far that solving each barrier
problem would take most of the iterations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.primal_dual.state import State
from svddp.solvers.sweeps.array_types import Reals

# A step of this size counts as whole.
_WHOLE_STEP = 0.9
# mu falls to no less than this share in one iteration, which the slacks can follow.
_MOST_DECREASE = 0.02


class FarStart(NamedTuple):
    """Each mode's settings, with shape (N,).

    Attributes:
        exact_below: Steps are Gauss-Newton's until mu has fallen to this.
        barrier_share: After a whole step, all barrier terms together fall to this share of what
            the step gained.
        proximal: In place of `PROXIMAL`. An equality on states passes its weight on to the value
            function, where rounding leaves 1e-16 of it and can hide a weak cost's curvature.
    """

    exact_below: Reals
    barrier_share: Reals
    proximal: Reals

    def uses_gauss_newton(self, state: State) -> jax.Array:
        return jnp.asarray(state.barrier > self.exact_below)

    def barrier(self, state: State, inequalities: Reals) -> jax.Array:
        """mu, lowered whether or not its barrier problem is solved."""
        search = state.line_search
        wanted = self.barrier_share * search.last_gain / inequalities
        lowered = jnp.clip(wanted, _MOST_DECREASE * state.barrier, state.barrier)
        return jnp.where(search.last_size >= _WHOLE_STEP, lowered, state.barrier)
