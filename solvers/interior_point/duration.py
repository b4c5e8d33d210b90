"""Holding a free duration at its first value until the plan is nearly feasible.

Far from feasible, the linearised constraints hardly depend on the duration, so the cost takes it to
its lower limit. A manoeuvre that needs time, such as a swing-up, is never found from there.
"""

import jax
import jax.numpy as jnp

from svddp.solvers.interior_point import restoration
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import State
from svddp.solvers.sweeps.newton import Linearisation

# The damping that holds it, and the scaled violation at which it is let go.
_HOLD, _RELEASED_AT = 1e6, 1e-3


def damping(problem: Problem, state: State) -> jax.Array:
    """On the hidden states and controls that are durations; shape (nz, N)."""
    is_duration = problem.structure.is_duration[:, None]
    return jnp.where(is_duration & state.start.holds_duration, _HOLD, 0)


def released(state: State, model: Linearisation) -> State:
    """A mode that is let go restarts, so that its line search keeps it near to feasible."""
    start = state.start
    is_near = (model.errors.primal <= _RELEASED_AT) & ~state.restoration.active
    lets_go = state.running & start.holds_duration & is_near
    state = state._replace(start=start._replace(holds_duration=start.holds_duration & ~lets_go))
    return restoration.restarted(state, lets_go, _RELEASED_AT)
