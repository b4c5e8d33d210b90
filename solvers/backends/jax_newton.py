"""The sweeps of the interior point in plain JAX. They do what `c/newton/` does."""

import jax
import jax.numpy as jnp

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.backends import jax_riccati
from svddp.solvers.backends.jax_entries import Entries, largest, moved, spoiled
from svddp.solvers.backends.jax_lagrangian import Lagrangian
from svddp.solvers.backends.jax_path import StagePath
from svddp.solvers.backends.jax_stage import JaxStage
from svddp.solvers.backends.step_function import UserStep
from svddp.solvers.sweeps.newton import (
    Errors,
    Evaluation,
    Expansions,
    Factorisation,
    Groups,
    Iterate,
    Linearisation,
    Merit,
    StepSummary,
    Subproblem,
)


class JaxNewton:
    """See `NewtonSweeps`."""

    def __init__(
        self,
        kernels: Kernels,
        running: JaxStage,
        terminal: JaxStage,
        user: UserStep | None,
        curvature: bool,
    ) -> None:
        self._kernels, self._running, self._terminal = kernels, running, terminal
        self._user = user
        self._lagrangian = Lagrangian(kernels, user, curvature)

    def evaluate(
        self, problem: Subproblem, iterate: Iterate, residuals: bool = False
    ) -> Evaluation:
        entries = Entries(self._kernels, problem)
        cost, g = self._values(problem, entries, iterate)
        violation = spoiled(entries.violation(g), g)
        return Evaluation(cost=cost, violation=violation, residuals=g if residuals else g[:0])

    def measure(self, problem: Subproblem, iterate: Iterate) -> tuple[jax.Array, jax.Array]:
        running, terminal = self._paths(problem, iterate)
        scale = self._variable_scale(problem)
        at_end = scale[: self._kernels.nx]
        cost = jnp.maximum(running.cost_reach(scale), terminal.cost_reach(at_end))
        return cost, jnp.concatenate([running.row_reach(scale), terminal.row_reach(at_end)])

    def linearise(self, problem: Subproblem, iterate: Iterate, exact: jax.Array) -> Linearisation:
        entries = Entries(self._kernels, problem)
        cost, g = self._values(problem, entries, iterate)
        rows = entries.condensed(iterate, g)
        paths = self._paths(problem, iterate)
        expansions = self._lagrangian.expand(problem, paths, entries, rows, exact)
        gradient = _flat(expansions.running.gradient, expansions.terminal.gradient)
        scale = self._flat_scale(problem)
        products = rows.slack * rows.multiplier
        errors = Errors(
            dual=spoiled(largest(jnp.abs(gradient) * scale), gradient),
            primal=largest(jnp.abs(rows.residual) / entries.scale),
            violation=entries.violation(g),
            least_product=jnp.where(entries.inequality, products, jnp.inf).min(0),
            most_product=largest(products),
            force=(jnp.abs(rows.multiplier) * entries.scale).sum(0),
            extent=largest(jnp.abs(_flat(*_variables(iterate))) / scale),
        )
        merit = entries.merit(cost, g, rows.slack, rows.multiplier * rows.infeasibility)
        return Linearisation(expansions=expansions, merit=merit, errors=errors)

    def factorise(
        self,
        problem: Subproblem,
        iterate: Iterate,
        expansions: Expansions,
        regularisation: jax.Array,
        earlier: Factorisation | None = None,
        pull: jax.Array | None = None,
    ) -> Factorisation:
        shift = regularisation / self._variable_scale(problem) ** 2
        running, terminal, nx = expansions.running, expansions.terminal, self._kernels.nx
        if pull is not None:
            running = running._replace(gradient=running.gradient + pull[:-1])
            terminal = terminal._replace(gradient=terminal.gradient + pull[-1:, :nx])
        quadratics = running.quadratics(problem.barrier, shift)
        end = terminal.quadratics(problem.barrier, shift[:nx])[0]
        return jax_riccati.recede(expansions.dynamics, quadratics, end, problem.elastic)

    def direction(
        self,
        problem: Subproblem,
        iterate: Iterate,
        expansions: Expansions,
        factorised: Factorisation,
    ) -> tuple[Iterate, StepSummary]:
        entries = Entries(self._kernels, problem)
        rows = expansions.rows
        states, controls, costates = jax_riccati.advance(expansions.dynamics, factorised)
        step = iterate._replace(states=states, controls=controls)
        along, at_end = _variables(step)
        running, terminal = self._paths(problem, iterate)
        change = Groups(
            running=running.change(along.swapaxes(0, 1)),
            terminal=terminal.change(at_end.swapaxes(0, 1))[0],
            bounds=jnp.concatenate([-controls, controls], axis=1),
            gaps=expansions.dynamics.compliance * costates - expansions.dynamics.gaps,
        ).entries()
        multipliers = Groups.of_entries(self._kernels, entries.multiplier_step(rows, change))
        multipliers = multipliers._replace(gaps=costates).entries()
        slacks = entries.slack_step(rows, change, multipliers)
        gradient = _flat(expansions.running.gradient, expansions.terminal.gradient)
        variables = _flat(along, at_end)
        summary = StepSummary(
            slope=(gradient * variables).sum(0) + entries.slope(rows, change, slacks),
            slack_loss=largest(entries.loss(rows.slack, slacks)),
            multiplier_loss=largest(entries.loss(rows.multiplier, multipliers)),
            length=largest(jnp.abs(variables) / self._flat_scale(problem)),
        )
        return step._replace(slacks=slacks, multipliers=multipliers), summary

    def trial(self, problem: Subproblem, iterate: Iterate, step: Iterate, size: jax.Array) -> Merit:
        entries = Entries(self._kernels, problem)
        linear = _moved_primal(iterate, step, size)
        cost, g = self._values(problem, entries, linear)
        slacks = entries.reset_slacks(linear.slacks, g)
        counted = jnp.where(entries.inequality, jnp.minimum(linear.slacks, slacks), 0)
        return entries.merit(cost, g, slacks, iterate.multipliers * (g + counted))

    def take(
        self,
        problem: Subproblem,
        iterate: Iterate,
        step: Iterate,
        size: jax.Array,
        dual_size: jax.Array,
        equality_size: jax.Array,
    ) -> Iterate:
        entries = Entries(self._kernels, problem)
        linear = _moved_primal(iterate, step, size)
        # The gaps have no slacks, so the dynamics need not be evaluated.
        g = self._residuals(problem, linear, gaps=jnp.zeros_like(linear.states[1:]))
        slacks = entries.reset_slacks(linear.slacks, g)
        sizes = jnp.where(entries.inequality, dual_size, entries.equality * equality_size)
        multipliers = moved(iterate.multipliers, step.multipliers, sizes)
        return linear._replace(
            slacks=jnp.where(entries.inequality, slacks, iterate.slacks),
            multipliers=entries.centred(multipliers, slacks),
        )

    def _paths(self, problem: Subproblem, iterate: Iterate) -> tuple[StagePath, StagePath]:
        along, at_end = (z.swapaxes(0, 1) for z in _variables(iterate))
        return (
            StagePath(self._running, along, problem.values, slice(None, -1)),
            StagePath(self._terminal, at_end, problem.values, slice(-1, None)),
        )

    def _values(
        self, problem: Subproblem, entries: Entries, iterate: Iterate
    ) -> tuple[jax.Array, jax.Array]:
        """The cost, and g of each entry, which is zero where it is idle."""
        running, terminal = self._paths(problem, iterate)
        cost, following = running.values()
        if self._user:
            following += jax.vmap(self._user.value, in_axes=1, out_axes=1)(running.z)
        g = self._residuals(problem, iterate, gaps=following.swapaxes(0, 1) - iterate.states[1:])
        return cost + terminal.values()[0], jnp.where(entries.active, g, 0)

    def _residuals(self, problem: Subproblem, iterate: Iterate, gaps: jax.Array) -> jax.Array:
        running, terminal = self._paths(problem, iterate)
        lower, upper = problem.bounds[:, :, None]
        g: jax.Array = Groups(
            running=running.residuals(),
            terminal=terminal.residuals()[0],
            bounds=jnp.concatenate([lower - iterate.controls, iterate.controls - upper], axis=1),
            gaps=gaps,
        ).entries()
        return g

    def _variable_scale(self, problem: Subproblem) -> jax.Array:
        """Shape (nz, N)."""
        scale = Groups.of_rows(self._kernels, problem.scale)
        return jnp.concatenate([scale.gaps, scale.bounds[: self._kernels.nu]])

    def _flat_scale(self, problem: Subproblem) -> jax.Array:
        scale = self._variable_scale(problem)
        along = jnp.broadcast_to(scale, (self._kernels.graph.horizon, *scale.shape))
        return _flat(along, scale[None, : self._kernels.nx])


def _variables(iterate: Iterate) -> tuple[jax.Array, jax.Array]:
    """z along the way and x at the end, of shapes (T, nz, N) and (1, nx, N)."""
    return jnp.concatenate([iterate.states[:-1], iterate.controls], axis=1), iterate.states[-1:]


def _flat(along: jax.Array, at_end: jax.Array) -> jax.Array:
    return jnp.concatenate([along.reshape(-1, along.shape[-1]), at_end[0]])


def _moved_primal(iterate: Iterate, step: Iterate, size: jax.Array) -> Iterate:
    """With all but the start and the multipliers moved by `size` times `step`."""
    states = moved(iterate.states[1:], step.states[1:], size)
    return iterate._replace(
        states=jnp.concatenate([iterate.states[:1], states]),
        controls=moved(iterate.controls, step.controls, size),
        slacks=moved(iterate.slacks, step.slacks, size),
    )
