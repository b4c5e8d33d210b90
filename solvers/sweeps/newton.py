"""The sweeps that a back end gives the interior-point method, and the records that they share.

The problem is in multiple-shooting form. Each constraint at each step is an *entry*, with a
residual g, a slack s and a multiplier y. Inequalities are `g + s = 0` with `s > 0`; equalities and
the gaps `step(x_t, u_t) - x_{t+1}` have no slack. Entries are stored flat, in four groups:

1. the running rows, step by step;
2. the terminal rows;
3. the controls' lower and then upper bounds, step by step;
4. the gaps, step by step.

A *row* is what the entries of one constraint share over the steps. Tables of rows have the same
four groups. Every array holds the modes in its last axis, and everything is in the user's units.
"""

import math
from enum import IntEnum
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp

from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Values
from svddp.solvers.sweeps.array_types import Reals
from svddp.solvers.sweeps.horizon import ByEntry, ByStep

# The widest vector of the native back end. It is fixed, so that results do not depend on the CPU.
MODES = 8
# A multiplier stays within this factor of barrier / slack (Waechter and Biegler, eq. 16).
CENTRALITY = 1e10
# After a step a slack is set to -g, unless that is below this share of it. Otherwise the curvature
# of a constraint that is far from active would count as infeasibility. An elastic mode only raises
# its slacks, which always lowers its merit.
SLACK_RESET = 0.1

# What one sweep hands to the next. Each back end has its own form of these.
Expansions: TypeAlias = Any
Factors: TypeAlias = Any


class Kind(IntEnum):
    """What an entry asks for. A control that cannot move has `FIXED` as its lower bound's."""

    IDLE = 0
    INEQUALITY = 1
    EQUALITY = 2
    FIXED = 3


class Iterate(NamedTuple):
    """Shapes (T + 1, nx, N), (T, nu, N), and twice (entries, N). A step has the same form.

    The arrays are JAX's inside the engine, and NumPy's on the host.
    """

    states: ByStep[Reals]
    controls: ByStep[Reals]
    slacks: ByEntry[Reals]
    multipliers: ByEntry[Reals]


class Subproblem(NamedTuple):
    """The barrier problem that each mode is solving.

    Attributes:
        kinds: The `Kind` of each entry.
        bounds: The controls' bounds, shape (2, nu).
        scale: The typical size of each row, shape (rows, N). A bound has its control's, and a gap
            its state's.
        compliance: How far each row gives way for a unit of its multiplier, shape (rows, N).
        elastic: 1 if rows give way to the whole multiplier, which makes them quadratic penalties,
            and 0 if only to its step, which is a proximal regularisation; shape (N,).
        barrier: mu, shape (N,).
    """

    values: Values
    kinds: jax.Array
    bounds: jax.Array
    scale: jax.Array
    compliance: jax.Array
    elastic: jax.Array
    barrier: jax.Array


class Evaluation(NamedTuple):
    """Attributes:
    cost, violation: The largest violation includes the gaps; shape (N,).
    residuals: g of each entry, and zero where it is idle. It is empty unless asked for.
    """

    cost: jax.Array
    violation: jax.Array
    residuals: jax.Array


class Merit(NamedTuple):
    """What the line search compares. Each field has shape (N,).

    Attributes:
        log_slacks: The sum of the slacks' logarithms.
        infeasibility: theta, the sum of `|g + s| / scale`.
        penalty: The sum of `(g + s)^2 / (2 compliance)` over the rows that give way.
        multiplier_term: The sum of `y (g + s)`, which turns the cost into the Lagrangian. A trial
            has the old multipliers here, and counts a slack that was raised at its linear step.
    """

    cost: jax.Array
    log_slacks: jax.Array
    infeasibility: jax.Array
    penalty: jax.Array
    multiplier_term: jax.Array


class Errors(NamedTuple):
    """How far the optimality conditions are from holding. Each field has shape (N,).

    Attributes:
        dual: The largest entry of the Lagrangian's gradient, times its variable's scale. It is NaN
            if a derivative is not finite.
        primal: The largest `|g + s| / scale`, less what an elastic row gives.
        violation: The largest violation or gap, not scaled.
        least_product, most_product: The range of `s y`.
        force: The sum of `|y| scale`.
        extent: The largest variable, in units of its scale.
    """

    dual: jax.Array
    primal: jax.Array
    violation: jax.Array
    least_product: jax.Array
    most_product: jax.Array
    force: jax.Array
    extent: jax.Array


class Linearisation(NamedTuple):
    """`expansions` are the derivatives of all stages."""

    expansions: Expansions
    merit: Merit
    errors: Errors


class Factorisation(NamedTuple):
    """Attributes:
    factors: The value functions and feedforward terms.
    gains: K, shape (T, nu, nx, N).
    failed: Whether a pivot was not positive, which means that the inertia is wrong; shape (N,).
    """

    factors: Factors
    gains: jax.Array
    failed: jax.Array


class StepSummary(NamedTuple):
    """What a whole Newton step would do. Each field has shape (N,).

    Attributes:
        slope: The derivative along it of the cost, the barrier and any elastic penalty.
        slack_loss, multiplier_loss: The largest share of itself that a slack, or the multiplier
            of an inequality, would lose.
        length: The largest change of a variable, in units of its scale.
    """

    slope: jax.Array
    slack_loss: jax.Array
    multiplier_loss: jax.Array
    length: jax.Array


class NewtonSweeps(Protocol):
    """All take `MODES` modes."""

    def evaluate(
        self, problem: Subproblem, iterate: Iterate, residuals: bool = False
    ) -> Evaluation:
        """The values of the cost and the constraints at the iterate's states and controls."""
        ...

    def measure(self, problem: Subproblem, iterate: Iterate) -> tuple[jax.Array, jax.Array]:
        """The most that one stage's cost, and each running and terminal row, can change.

        That is by their derivatives, as the variables move by their scales.
        """
        ...

    def linearise(self, problem: Subproblem, iterate: Iterate, exact: jax.Array) -> Linearisation:
        """Differentiate all stages, with Gauss-Newton Hessians for the modes that are not `exact`.

        The result does not depend on the barrier, which can be chosen afterwards.
        """
        ...

    def factorise(
        self,
        problem: Subproblem,
        iterate: Iterate,
        expansions: Expansions,
        regularisation: jax.Array,
        earlier: Factorisation | None = None,
        pull: jax.Array | None = None,
    ) -> Factorisation:
        """The Riccati recursion, with `regularisation / scale^2` added to each stage's Hessian.

        `regularisation` has shape (nx + nu, N), or (N,) for all variables alike.
        The memory of an `earlier` try may be used again. `pull` is added to the gradient, and has
        shape (T + 1, nx + nu, N); the controls' part of its last step is not read.
        """
        ...

    def direction(
        self,
        problem: Subproblem,
        iterate: Iterate,
        expansions: Expansions,
        factorised: Factorisation,
    ) -> tuple[Iterate, StepSummary]:
        """The Newton step. It is undefined at the entries that have no slack or no multiplier."""
        ...

    def trial(self, problem: Subproblem, iterate: Iterate, step: Iterate, size: jax.Array) -> Merit:
        """The merit after `size` times `step`, with the slacks reset: see `SLACK_RESET`."""
        ...

    def take(
        self,
        problem: Subproblem,
        iterate: Iterate,
        step: Iterate,
        size: jax.Array,
        dual_size: jax.Array,
        equality_size: jax.Array,
    ) -> Iterate:
        """The point of that trial.

        The multipliers of inequalities move by `dual_size`, and the others by `equality_size`.
        """
        ...


class Groups(NamedTuple):
    """An array of entries or of rows, cut into its four groups. Any further axes follow.

    For entries the shapes begin (T, running rows), (terminal rows,), (T, 2 nu) and (T, nx).
    For rows they have no T.
    """

    running: Reals
    terminal: Reals
    bounds: Reals
    gaps: Reals

    @classmethod
    def of_rows(cls, kernels: Kernels, table: Reals) -> "Groups":
        return cls._cut(kernels, table, ())

    @classmethod
    def of_entries(cls, kernels: Kernels, entries: Reals) -> "Groups":
        horizon = (entries.shape[0] - len(kernels.terminal.rows)) // entries_per_step(kernels)
        return cls._cut(kernels, entries, (horizon,))

    @classmethod
    def _cut(cls, kernels: Kernels, array: Reals, steps: tuple[int, ...]) -> "Groups":
        running = len(kernels.running.rows)
        terminal = len(kernels.terminal.rows)
        shapes = (*steps, running), (terminal,), (*steps, 2 * kernels.nu), (*steps, kernels.nx)
        parts, start = [], 0
        for shape in shapes:
            end = start + math.prod(shape)
            parts.append(array[start:end].reshape(*shape, *array.shape[1:]))
            start = end
        return cls(*parts)

    def entries(self, xp: ModuleType = jnp) -> Reals:
        """The flat array of these entries, by JAX or by the NumPy given as `xp`."""
        rest = self.terminal.shape[1:]
        counts = (math.prod(part.shape[: part.ndim - len(rest)]) for part in self)
        return xp.concatenate(
            [part.reshape(n, *rest) for part, n in zip(self, counts, strict=True)]
        )


def entries_per_step(kernels: Kernels) -> int:
    return len(kernels.running.rows) + 2 * kernels.nu + kernels.nx


def per_entry(kernels: Kernels, horizon: int, table: Reals, xp: ModuleType = jnp) -> Reals:
    """A table of rows, repeated over the steps as entries are stored."""
    rows = Groups.of_rows(kernels, table)

    def repeated(part: Reals) -> Reals:
        return xp.broadcast_to(part, (horizon, *part.shape))

    steps = Groups(
        running=repeated(rows.running),
        terminal=rows.terminal,
        bounds=repeated(rows.bounds),
        gaps=repeated(rows.gaps),
    )
    return steps.entries(xp)
