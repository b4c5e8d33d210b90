"""The sweeps over all modes that a back end gives the engine, and lean rollouts for sampling.

Inside the engine every array holds the N modes in its last axis, one for each SIMD lane.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax

from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Values
from svddp.solvers.sweeps.array_types import Counts, Reals
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.horizon import ByStep
from svddp.solvers.sweeps.newton import MODES, NewtonSweeps

Direction = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]
BRANCH_LANES = MODES


class FeedbackPolicy(NamedTuple):
    """The controls `controls + step_size * offset + gains (x - states)`, from `x = states[0]`.

    Attributes:
        states: Shape (T + 1, nx, N).
        controls, offset: Shape (T, nu, N).
        gains: Shape (T, nu, nx, N).
        step_size: Shape (N,).
        limits: What the controls are clipped to, shape (2, nu).
        reserve: The share of its distance to a limit that a control must keep, below 1.
    """

    states: jax.Array
    controls: jax.Array
    offset: jax.Array
    gains: jax.Array
    step_size: jax.Array
    limits: jax.Array
    reserve: jax.Array


class Rollout(NamedTuple):
    """Trajectories and, each of shape (N,), their cost, barrier and largest `g / delta` above 0."""

    states: ByStep[Reals]
    controls: ByStep[Reals]
    cost: Reals
    penalty: Reals
    overshoot: Reals


class ArmijoRule(NamedTuple):
    """What a line search asks of each mode. Every field has shape (N,).

    A step size s is accepted if cost plus barrier is finite and at most
    `ceiling - s (2 - s) saving`. If not, `s * shrink` is tried, unless that is below `smallest`.
    """

    ceiling: jax.Array
    saving: jax.Array
    smallest: jax.Array
    shrink: jax.Array


class Trial(NamedTuple):
    """The last step size that each mode tried, and how it fared.

    A mode that accepted none has the policy's own states and controls in `rollout`.
    """

    rollout: Rollout
    size: jax.Array
    accepted: jax.Array


class BackwardOptions(NamedTuple):
    """Which quadratic model a backward pass builds.

    Attributes:
        damping: Added to the diagonal of Q_uu, shape (nu, N).
        dynamics_curvature: Whether to keep the dynamics' second derivatives, shape (N,).
    """

    damping: jax.Array
    dynamics_curvature: jax.Array


class Branches(NamedTuple):
    """G groups of N = `BRANCH_LANES` short rollouts, each under a constant control.

    Attributes:
        weights: What each running row is multiplied by. Those with 0, and equalities, are ignored.
        steps: How many to take. With none, only the rows are evaluated.
        first_steps: The step at which each group starts, shape (G,). The last step repeats.
        states, controls: Shapes (G, nx, N) and (G, nu, N).
    """

    weights: Reals
    steps: int
    first_steps: Counts
    states: Reals
    controls: Reals


class BranchEnds(NamedTuple):
    """Attributes:
    states: Shape (G, nx, N).
    worst: The largest weighted residual on the way, both ends included; shape (G, N).
        One that is NaN counts as infinite.
    """

    states: Reals
    worst: Reals


class Brancher(Protocol):
    """Rolls out branches and checks the inequalities along them, for NumPy arrays on the host."""

    def compile_jobs(self, values: Values) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        ...

    def __call__(self, values: Values, branches: Branches) -> BranchEnds: ...


class BackwardPass(NamedTuple):
    """Attributes:
    feedforward: kappa, shape (T, nu, N).
    gains: K, shape (T, nu, nx, N).
    decrease: What the model expects a full step to save, shape (N,).
    failed: Whether some Q_uu was not positive definite, shape (N,).
    control_hessian: Q_uu, shape (T, nu, nu, N), or empty unless asked for.
    """

    feedforward: jax.Array
    gains: jax.Array
    decrease: jax.Array
    failed: jax.Array
    control_hessian: jax.Array


class Sweeps(Protocol):
    """`curvature` says whether the second derivatives were generated.

    `key` names the generated code, or is None if it includes a user's function.
    `stein_direction` is the back end's own form of `stein.newton_direction`, if it has one.
    """

    name: str
    kernels: Kernels
    curvature: bool
    key: str | None
    stein_direction: Direction | None

    @property
    def newton(self) -> NewtonSweeps:
        """The sweeps of the interior point. Kernels with relaxed bounds have none."""
        ...

    @property
    def branch(self) -> Brancher:
        """The rollouts of the route search. Kernels with relaxed bounds have none."""
        ...

    def rollout(
        self, values: Values, barrier: Barrier, policy: FeedbackPolicy, residuals: bool = False
    ) -> tuple[Rollout, jax.Array]:
        """Follow `policy`. The residuals, shape (residual_count, N), are empty unless asked for.

        A policy with no steps gives the terminal cost, and says nothing of the constraints.
        """
        ...

    def search(
        self, values: Values, barrier: Barrier, policy: FeedbackPolicy, armijo: ArmijoRule
    ) -> Trial:
        """Follow `policy` with ever smaller step sizes, until one meets the `armijo` rule."""
        ...

    def sample(self, values: Values, start: jax.Array, controls: jax.Array) -> jax.Array:
        """Open-loop rollouts that stop where they first violate a constraint.

        For controls of shape (G, T * nu, N): the costs and the number of steps spent in violation,
        shape (G, 2, N). Only G grows with the number of samples, which keeps memory access local.
        """
        ...

    def backward(
        self,
        values: Values,
        barrier: Barrier,
        states: jax.Array,
        controls: jax.Array,
        options: BackwardOptions,
        control_hessian: bool = False,
    ) -> BackwardPass:
        """Differentiate along the trajectories and run the Riccati recursion (eqs. A.9 to A.13)."""
        ...
