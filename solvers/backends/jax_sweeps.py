"""The sweeps in plain JAX, for any device and for a user's `step_function`."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.builds.cache import fingerprint
from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Values
from svddp.solvers.backends import jax_riccati
from svddp.solvers.backends.jax_branch import JaxBrancher
from svddp.solvers.backends.jax_newton import JaxNewton
from svddp.solvers.backends.jax_stage import JaxStage, Span
from svddp.solvers.backends.step_function import UserStep
from svddp.solvers.sweeps import small_matrices
from svddp.solvers.sweeps.array_types import Tree
from svddp.solvers.sweeps.barrier import Barrier, Springs, bound_terms, distances
from svddp.solvers.sweeps.ddp import (
    ArmijoRule,
    BackwardOptions,
    BackwardPass,
    Brancher,
    Direction,
    FeedbackPolicy,
    Rollout,
    Trial,
)
from svddp.solvers.sweeps.newton import NewtonSweeps


class _Stage(NamedTuple):
    """What the backward pass reads at one step.

    Attributes:
        derivatives: The dynamics' Jacobian, and the gradient and Hessian of cost plus barrier.
        springs: What they add to `[V_xx | V_x]` after the step.
    """

    derivatives: tuple[jax.Array, ...]
    users_jacobian: jax.Array | None
    z: jax.Array
    staged: jax.Array
    springs: jax.Array | None


class _Backtracking(NamedTuple):
    """The last trial, the sizes to try next, and the modes that still need to."""

    trial: Trial
    size: jax.Array
    pending: jax.Array


class JaxSweeps:
    """See `Sweeps`."""

    name = "jax"
    stein_direction: Direction | None = None

    def __init__(self, kernels: Kernels, curvature: bool) -> None:
        self.kernels, self.curvature = kernels, curvature
        stages = [
            JaxStage(stage, curvature, products=not kernels.relaxed_bounds)
            for stage in (kernels.running, kernels.terminal)
        ]
        self._running, self._terminal = stages
        self._user = UserStep(kernels.graph) if kernels.graph.step_function else None
        self.key = None if self._user else fingerprint(*(stage.key for stage in stages))

    @cached_property
    def newton(self) -> NewtonSweeps:
        return JaxNewton(self.kernels, self._running, self._terminal, self._user, self.curvature)

    @cached_property
    def branch(self) -> Brancher:
        return JaxBrancher(self.kernels, self._running, self._user, self.key)

    def rollout(
        self, values: Values, barrier: Barrier, policy: FeedbackPolicy, residuals: bool = False
    ) -> tuple[Rollout, jax.Array]:
        if not len(policy.controls):
            return self._end_only(values, policy)
        end, path = self._followed(values, policy)
        states = jnp.concatenate([path[:, : len(end)], end[None]])
        controls = path[:, len(end) :]
        running, terminal = self._spans(values, barrier)
        z, last = path.swapaxes(0, 1), end[:, None]
        cost = self._running.cost(z, running.fixed, running.staged)[0].sum((0, 1))
        cost += self._terminal.values(last, terminal.fixed, terminal.staged)[0][0, 0]
        penalty, overshoot, rows = self._running.penalty(z, running)
        end_penalty, end_overshoot, end_rows = self._terminal.penalty(last, terminal)
        rollout = Rollout(
            states=states,
            controls=controls,
            # A state that no cost reads may be NaN or infinite: that must still spoil the rollout.
            cost=jnp.where(jnp.isfinite(end).all(0), cost, jnp.nan),
            penalty=_with_bounds_and_springs(penalty + end_penalty, barrier, states, controls),
            overshoot=jnp.maximum(overshoot, end_overshoot),
        )
        rows = jnp.concatenate([rows, end_rows])
        return rollout, rows if residuals else rows[:0]

    def search(
        self, values: Values, barrier: Barrier, policy: FeedbackPolicy, armijo: ArmijoRule
    ) -> Trial:
        def attempt(last: _Backtracking) -> _Backtracking:
            size = last.size
            rollout = self.rollout(values, barrier, policy._replace(step_size=size))[0]
            total = rollout.cost + rollout.penalty
            enough = total <= armijo.ceiling - size * (2 - size) * armijo.saving
            accepted = jnp.isfinite(total) & enough
            pending = ~accepted & (size * armijo.shrink >= armijo.smallest)
            return _Backtracking(
                trial=Trial(rollout=rollout, size=size, accepted=accepted),
                size=jnp.where(pending, size * armijo.shrink, size),
                pending=pending,
            )

        size = policy.step_size
        everywhere = jnp.ones(len(size), bool)
        blank = Trial(rollout=_unscored(policy), size=size, accepted=everywhere)
        first = _Backtracking(trial=blank, size=size, pending=everywhere)
        last = jax.lax.while_loop(lambda search: search.pending.any(), attempt, first).trial
        states = jnp.where(last.accepted, last.rollout.states, policy.states)
        controls = jnp.where(last.accepted, last.rollout.controls, policy.controls)
        return last._replace(rollout=last.rollout._replace(states=states, controls=controls))

    def sample(self, values: Values, start: jax.Array, controls: jax.Array) -> jax.Array:
        groups, _, lanes = controls.shape
        nu = self.kernels.nu
        running, terminal = self._spans(values, Barrier.off(len(self.kernels.rows), nu))

        def advance(carry: Tree, inputs: Tree) -> tuple[Tree, None]:
            x, cost, crashes = carry
            u, parameters, at_start = inputs
            z = jnp.concatenate([x, u])
            more, following = self._running.values(z, running.fixed, parameters)
            following += self._user.value(z) if self._user else 0
            span = running._replace(staged=parameters[:, None], at_start=at_start[None])
            crashed = (crashes > 0) | (self._running.penalty(z[:, None], span)[1] > 0)
            return (jnp.where(crashed, x, following), cost + more[0], crashes + crashed), None

        zeros = jnp.zeros(groups * lanes)
        by_step = controls.swapaxes(0, 1).reshape(-1, nu, groups * lanes)
        inputs = by_step, running.staged.swapaxes(0, 1), running.at_start
        x, cost, crashes = jax.lax.scan(advance, (start[:, None] + zeros, zeros, zeros), inputs)[0]
        cost += self._terminal.values(x[:, None], terminal.fixed, terminal.staged)[0][0, 0]
        crashes += (crashes > 0) | (self._terminal.penalty(x[:, None], terminal)[1] > 0)
        return jnp.stack([cost, crashes]).reshape(2, groups, lanes).swapaxes(0, 1)

    def backward(
        self,
        values: Values,
        barrier: Barrier,
        states: jax.Array,
        controls: jax.Array,
        options: BackwardOptions,
        control_hessian: bool = False,
    ) -> BackwardPass:
        running, terminal = self._spans(values, barrier)
        stages = self._stages(running, barrier, states, controls)
        end = self._end_value(states[-1][:, None], terminal)
        recede = self._riccati_step(running.fixed, barrier, options)
        solved, saved, pivots, q_uu = jax.lax.scan(recede, end, stages, reverse=True)[1]
        return BackwardPass(
            feedforward=solved[:, :, self.kernels.nx],
            gains=jax_riccati.gains_of(solved),
            decrease=saved.sum(0) / 2,
            failed=~(pivots > 0).all((0, 1)),
            control_hessian=q_uu if control_hessian else q_uu[:0],
        )

    def _end_only(self, values: Values, policy: FeedbackPolicy) -> tuple[Rollout, jax.Array]:
        """The rollout of a policy with no steps."""
        fixed, staged = map(jnp.asarray, values)
        cost = self._terminal.values(policy.states[0], fixed, staged[0])[0][0]
        return _unscored(policy)._replace(cost=cost), jnp.zeros((0, len(cost)))

    def _followed(self, values: Values, policy: FeedbackPolicy) -> tuple[jax.Array, jax.Array]:
        """The last state, and z = (x, u) at each step."""
        fixed, staged = map(jnp.asarray, values)
        lower, upper = policy.limits[:, :, None]

        def advance(x: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            nominal_x, nominal_u, offset, gains, parameters = inputs
            feedback = small_matrices.product(gains.swapaxes(0, 1), (x - nominal_x)[:, None])[:, 0]
            least = (1 - policy.reserve) * lower + policy.reserve * nominal_u
            most = (1 - policy.reserve) * upper + policy.reserve * nominal_u
            u = jnp.clip(nominal_u + policy.step_size * offset + feedback, least, most)
            z = jnp.concatenate([x, jnp.clip(u, lower, upper)])
            (following,) = self._running.step(z, fixed, parameters)
            return following + (self._user.value(z) if self._user else 0), z

        inputs = policy.states[:-1], policy.controls, policy.offset, policy.gains, staged[:-1]
        return jax.lax.scan(advance, policy.states[0], inputs)

    def _stages(
        self, running: Span, barrier: Barrier, states: jax.Array, controls: jax.Array
    ) -> _Stage:
        """Those of all steps, which are the first axis."""
        z = jnp.concatenate([states[:-1], controls], axis=1).swapaxes(0, 1)

        def steps_first(arrays: Tree) -> Tree:
            return jax.tree.map(lambda array: jnp.moveaxis(array, -2, 0), arrays)

        # Moving the steps to the front takes far longer once the matrices are full.
        nonzeros = steps_first(self._running.derivatives(z, running))
        return _Stage(
            derivatives=jax.vmap(self._running.in_full)(*nonzeros),
            users_jacobian=steps_first(self._user.jacobian(z)) if self._user else None,
            z=steps_first(z),
            staged=steps_first(running.staged),
            springs=None if barrier.springs is None else _expanded_springs(barrier.springs, states),
        )

    def _riccati_step(
        self, fixed: jax.Array, barrier: Barrier, options: BackwardOptions
    ) -> Callable[[jax.Array, _Stage], tuple[jax.Array, tuple[jax.Array, ...]]]:
        """From `[V_xx | V_x]` after a step to that before it, and to what the step's solve gave."""
        nx, nu = self.kernels.nx, self.kernels.nu
        by_variable = jnp.pad(options.damping, ((nx, 0), (0, 0)))
        damping = by_variable * np.eye(nx + nu)[:, :, None]
        is_curved = options.dynamics_curvature.any()

        def recede(value: jax.Array, stage: _Stage) -> tuple[jax.Array, tuple[jax.Array, ...]]:
            if stage.springs is not None:
                value += stage.springs
            q = _expanded_q(value, stage, damping)
            if self.curvature:
                costate = options.dynamics_curvature * value[:, nx]
                given = q, stage.z, fixed, stage.staged, costate
                q = jax.lax.cond(is_curved, self._with_curvature, lambda q, *_: q, *given)
            q_uu, right = _control_rows(q, barrier, stage.z[nx:])
            least = jax_riccati.eliminate_controls(q, q_uu, right)
            return least.value, (least.solved, least.saved, least.pivots, q_uu)

        return recede

    def _with_curvature(
        self, q: jax.Array, z: jax.Array, fixed: jax.Array, staged: jax.Array, costate: jax.Array
    ) -> jax.Array:
        pull = jnp.zeros((self.kernels.running.derivatives.inputs["pull"], z.shape[1]))
        curvature = self._running.curvature(z, fixed, staged, costate, pull)
        curvature += self._user.curvature(z, costate) if self._user else 0
        return q + jnp.pad(curvature, ((0, 0), (0, 1), (0, 0)))

    def _end_value(self, x: jax.Array, span: Span) -> jax.Array:
        """`[V_xx | V_x]` at step T."""
        _, gradient, hessian = self._terminal.in_full(*self._terminal.derivatives(x, span))
        return jnp.concatenate([hessian, gradient[:, None]], axis=1)[:, :, 0]

    def _spans(self, values: Values, barrier: Barrier) -> tuple[Span, Span]:
        fixed = jnp.asarray(values.fixed)
        staged = jnp.asarray(values.staged).T[:, :, None]
        horizon = staged.shape[1] - 1
        rows = len(self.kernels.running.rows)
        along = at_end = None
        if barrier.shifts is not None:
            modes = barrier.shifts.shape[1]
            along = barrier.shifts[: horizon * rows].reshape(horizon, rows, modes).swapaxes(0, 1)
            at_end = barrier.shifts[horizon * rows :, None]
        at_start = np.arange(horizon + 1)[:, None] == 0
        weight, sharpness = barrier.weight, barrier.sharpness
        return (
            Span(
                fixed=fixed,
                staged=staged[:, :-1],
                weight=weight,
                sharpness=sharpness[:rows],
                shifts=along,
                at_start=at_start[:-1],
            ),
            Span(
                fixed=fixed,
                staged=staged[:, -1:],
                weight=weight,
                sharpness=sharpness[rows:],
                shifts=at_end,
                at_start=at_start[-1:],
            ),
        )


def _unscored(policy: FeedbackPolicy) -> Rollout:
    zeros = jnp.zeros(policy.states.shape[-1])
    return Rollout(
        states=policy.states, controls=policy.controls, cost=zeros, penalty=zeros, overshoot=zeros
    )


def _with_bounds_and_springs(
    penalty: jax.Array, barrier: Barrier, states: jax.Array, controls: jax.Array
) -> jax.Array:
    distance = distances(barrier, controls)
    logarithms = jnp.log(jnp.where(distance < jnp.inf, distance, 1)).sum((0, 1, 2))
    penalty -= barrier.bound_weight * logarithms
    if barrier.springs is None:
        return penalty
    stiffness, anchors = barrier.springs
    return penalty + (stiffness * (states[1:] - anchors) ** 2).sum((0, 1)) / 2


def _expanded_q(value: jax.Array, stage: _Stage, damping: jax.Array) -> jax.Array:
    """Eq. A.9. The gradient rides along as a last column, so that one product serves both."""
    jacobian, gradient, hessian = stage.derivatives
    if stage.users_jacobian is not None:
        jacobian += stage.users_jacobian
    own = jnp.concatenate([hessian + damping, gradient[:, None]], axis=1)
    return own + jax_riccati.propagate(value, jacobian)


def _control_rows(q: jax.Array, barrier: Barrier, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Q_uu and `[Q_ux | Q_u]`, with the barrier on the controls' bounds."""
    nu = len(u)
    nx = len(q) - nu
    diagonal = jnp.stack([q[j, j] for j in range(nx, nx + nu)])
    push, secant = bound_terms(barrier, u, q[nx:, -1], diagonal)
    q_uu = q[nx:, nx:-1] + np.eye(nu)[:, :, None] * secant
    return q_uu, jnp.concatenate([q[nx:, :nx], q[nx:, -1:] + push[:, None]], axis=1)


def _expanded_springs(springs: Springs, states: jax.Array) -> jax.Array:
    """What the springs add to `[V_xx | V_x]` after each step."""
    gradient = springs.stiffness * (states[1:] - springs.anchors)
    hessian = np.eye(states.shape[1])[:, :, None] * springs.stiffness
    by_step = jnp.broadcast_to(hessian, (len(gradient), *hessian.shape))
    return jnp.concatenate([by_step, gradient[:, :, None]], axis=2)
