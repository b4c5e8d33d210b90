"""The sweeps in plain JAX, for any device and for a user's `step_function`."""

from functools import cached_property
from typing import Any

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
        fixed, staged = map(jnp.asarray, values)
        lower, upper = policy.limits[:, :, None]
        if not len(policy.controls):
            end_cost = self._terminal.values(policy.states[0], fixed, staged[0])[0][0]
            none = jnp.zeros_like(end_cost)
            return Rollout(
                states=policy.states,
                controls=policy.controls,
                cost=end_cost,
                penalty=none,
                overshoot=none,
            ), none[None][:0]

        def advance(x: jax.Array, inputs: Any) -> tuple[jax.Array, Any]:
            nominal_x, nominal_u, offset, gains, parameters = inputs
            feedback = small_matrices.product(gains.swapaxes(0, 1), (x - nominal_x)[:, None])[:, 0]
            least = (1 - policy.reserve) * lower + policy.reserve * nominal_u
            most = (1 - policy.reserve) * upper + policy.reserve * nominal_u
            u = jnp.clip(nominal_u + policy.step_size * offset + feedback, least, most)
            u = jnp.clip(u, lower, upper)
            z = jnp.concatenate([x, u])
            (following,) = self._running.step(z, fixed, parameters)
            return following + (self._user.value(z) if self._user else 0), z

        inputs = (policy.states[:-1], policy.controls, policy.offset, policy.gains, staged[:-1])
        end, path = jax.lax.scan(advance, policy.states[0], inputs)
        states = jnp.concatenate([path[:, : len(end)], end[None]])
        running, terminal = self._spans(values, barrier)
        z, last = path.swapaxes(0, 1), end[:, None]
        cost = self._running.cost(z, fixed, running.staged)[0].sum((0, 1))
        cost += self._terminal.values(last, fixed, terminal.staged)[0][0, 0]
        # A state that no cost reads may be NaN or infinite: that must still spoil the rollout.
        cost = jnp.where(jnp.isfinite(end).all(0), cost, jnp.nan)
        along = self._running.penalty(z, running)
        at_end = self._terminal.penalty(last, terminal)
        overshoot = jnp.maximum(along[1], at_end[1])
        controls = path[:, len(end) :]
        distance = distances(barrier, controls)
        near = jnp.log(jnp.where(distance < jnp.inf, distance, 1)).sum((0, 1, 2))
        penalty = along[0] + at_end[0] - barrier.bound_weight * near
        if barrier.springs is not None:
            stiffness, anchors = barrier.springs
            penalty += (stiffness * (states[1:] - anchors) ** 2).sum((0, 1)) / 2
        rollout = Rollout(
            states=states, controls=controls, cost=cost, penalty=penalty, overshoot=overshoot
        )
        rows = jnp.concatenate([along[2], at_end[2]])
        return rollout, rows if residuals else rows[:0]

    def search(
        self, values: Values, barrier: Barrier, policy: FeedbackPolicy, armijo: ArmijoRule
    ) -> Trial:
        def attempt(carry: tuple[Any, jax.Array, jax.Array]) -> tuple[Trial, jax.Array, jax.Array]:
            size = carry[1]
            new = self.rollout(values, barrier, policy._replace(step_size=size))[0]
            total = new.cost + new.penalty
            enough = total <= armijo.ceiling - size * (2 - size) * armijo.saving
            accepted = jnp.isfinite(total) & enough
            again = ~accepted & (size * armijo.shrink >= armijo.smallest)
            return (
                Trial(rollout=new, size=size, accepted=accepted),
                jnp.where(again, size * armijo.shrink, size),
                again,
            )

        size = policy.step_size
        pending = jnp.ones(len(policy.step_size), bool)
        blank = Trial(
            rollout=Rollout(
                states=policy.states,
                controls=policy.controls,
                cost=size,
                penalty=size,
                overshoot=size,
            ),
            size=size,
            accepted=pending,
        )
        last: Trial = jax.lax.while_loop(lambda c: c[2].any(), attempt, (blank, size, pending))[0]
        states = jnp.where(last.accepted, last.rollout.states, policy.states)
        controls = jnp.where(last.accepted, last.rollout.controls, policy.controls)
        return last._replace(rollout=last.rollout._replace(states=states, controls=controls))

    def sample(self, values: Values, start: jax.Array, controls: jax.Array) -> jax.Array:
        (groups, _, lanes), nu = controls.shape, self.kernels.nu
        running, terminal = self._spans(values, Barrier.off(len(self.kernels.rows), nu))

        def advance(carry: Any, inputs: Any) -> tuple[Any, None]:
            (x, cost, crashes), (u, parameters, at_start) = carry, inputs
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
        nx, nu = self.kernels.nx, self.kernels.nu
        z = jnp.concatenate([states[:-1], controls], axis=1).swapaxes(0, 1)
        by_variable = jnp.concatenate([jnp.zeros_like(states[0]), options.damping])
        damping = np.eye(nx + nu)[:, :, None] * by_variable
        is_curved = (options.dynamics_curvature != 0).any()

        def recede(value: jax.Array, inputs: Any) -> tuple[jax.Array, Any]:
            (jacobian, gradient, hessian), users_jacobian, z, parameters, pull_of_springs = inputs
            if users_jacobian is not None:
                jacobian += users_jacobian
            if pull_of_springs is not None:
                value += pull_of_springs
            # The gradient rides along as a last column, so that one product serves both.
            q = jnp.concatenate([hessian + damping, gradient[:, None]], axis=1)
            q += jax_riccati.propagate(value, jacobian)
            if self.curvature:
                costate = options.dynamics_curvature * value[:, nx]
                given = q, z, running.fixed, parameters, costate
                q = jax.lax.cond(is_curved, self._with_curvature, lambda q, *_: q, *given)
            diagonal = jnp.stack([q[j, j] for j in range(nx, nx + nu)])
            push, secant = bound_terms(barrier, z[nx:], q[nx:, -1], diagonal)
            q_uu = q[nx:, nx:-1] + np.eye(nu)[:, :, None] * secant
            right = jnp.concatenate([q[nx:, :nx], q[nx:, -1:] + push[:, None]], axis=1)
            least = jax_riccati.eliminate_controls(q, q_uu, right)
            return least.value, (least.solved, least.saved, least.pivots, q_uu)

        users_jacobian = self._user.jacobian(z) if self._user else None
        inputs = self._running.derivatives(z, running), users_jacobian, z, running.staged
        nonzeros, *by_step = jax.tree.map(lambda array: jnp.moveaxis(array, -2, 0), inputs)
        # Moving the steps to the front takes far longer once the matrices are full.
        derivatives = jax.vmap(self._running.in_full)(*nonzeros)
        end = self._end_value(states[-1][:, None], terminal)
        by_step = [derivatives, *by_step, barrier.springs and _expanded(barrier.springs, states)]
        solved, saved, pivots, q_uu = jax.lax.scan(recede, end, by_step, reverse=True)[1]
        failed = ~(pivots > 0).all((0, 1))
        kept = q_uu if control_hessian else q_uu[:0]
        return BackwardPass(
            feedforward=solved[:, :, nx],
            gains=jax_riccati.gains_of(solved),
            decrease=saved.sum(0) / 2,
            failed=failed,
            control_hessian=kept,
        )

    def _with_curvature(
        self, q: jax.Array, z: jax.Array, fixed: jax.Array, staged: jax.Array, costate: jax.Array
    ) -> jax.Array:
        pull = jnp.zeros((self.kernels.running.derivatives.inputs["pull"], z.shape[1]))
        bent = self._running.curvature(z, fixed, staged, costate, pull)
        bent += self._user.curvature(z, costate) if self._user else 0
        return q + jnp.pad(bent, ((0, 0), (0, 1), (0, 0)))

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


def _expanded(springs: Springs, states: jax.Array) -> jax.Array:
    """What the springs add to `[V_xx | V_x]` after each step."""
    gradient = springs.stiffness * (states[1:] - springs.anchors)
    hessian = np.eye(states.shape[1])[:, :, None] * springs.stiffness
    by_step = jnp.broadcast_to(hessian, (len(gradient), *hessian.shape))
    return jnp.concatenate([by_step, gradient[:, :, None]], axis=2)
