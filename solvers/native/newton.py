"""The sweeps of the interior point as generated C."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from svddp.codegen.c_target.c_source import RecordSizes
from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.native.sweep_call import Sweeper, SweepSize
from svddp.solvers.sweeps.array_types import (
    Reals,
    Shape,
)
from svddp.solvers.sweeps.newton import (
    MODES,
    Errors,
    Evaluation,
    Expansions,
    Factorisation,
    Iterate,
    Linearisation,
    Merit,
    StepSummary,
    Subproblem,
)

# Where the iterate, and what follows it, stand among the buffers of `c/newton/subproblem.h`.
_ITERATE, _OWN = 7, 11


class NativeNewton:
    """See `NewtonSweeps`."""

    def __init__(self, kernels: Kernels, call: Sweeper, records: RecordSizes) -> None:
        self._kernels, self._sweeper, self._records = kernels, call, records

    def evaluate(
        self, problem: Subproblem, iterate: Iterate, residuals: bool = False
    ) -> Evaluation:
        shapes = [(MODES,), (MODES,), (problem.kinds.shape[0] if residuals else 0, MODES)]
        return Evaluation(*self._call("evaluate", shapes, problem, iterate))

    def measure(self, problem: Subproblem, iterate: Iterate) -> tuple[jax.Array, jax.Array]:
        shapes = [(MODES,), (len(self._kernels.rows), MODES)]
        cost, rows = self._call("measure", shapes, problem, iterate)
        return cost, rows

    def linearise(self, problem: Subproblem, iterate: Iterate, exact: jax.Array) -> Linearisation:
        merits = len(Merit._fields)
        records = iterate.states.shape[0], self._records.expansion, MODES
        shapes = [records, (merits + len(Errors._fields), MODES)]
        expansions, summary = self._call("linearise", shapes, problem, iterate, exact)
        return Linearisation(
            expansions=expansions, merit=Merit(*summary[:merits]), errors=Errors(*summary[merits:])
        )

    def factorise(
        self,
        problem: Subproblem,
        iterate: Iterate,
        expansions: Expansions,
        regularisation: jax.Array,
        earlier: Factorisation | None = None,
        pull: jax.Array | None = None,
    ) -> Factorisation:
        kernels, horizon = self._kernels, iterate.controls.shape[0]
        records = horizon + 1, self._records.factor, MODES
        shapes = [records, (horizon, kernels.nu, kernels.nx, MODES), (MODES,)]
        memory = (earlier.factors, earlier.gains) if earlier else (None, None)
        reuse = {_OWN + 2: 0, _OWN + 3: 1} if earlier else None
        by_variable = jnp.broadcast_to(regularisation, (kernels.nx + kernels.nu, MODES))
        own = expansions, by_variable, *memory, pull
        factors, gains, failed = self._call(
            "factorise", shapes, problem, iterate, *own, reuse=reuse
        )
        return Factorisation(factors=factors, gains=gains, failed=failed > 0)

    def direction(
        self,
        problem: Subproblem,
        iterate: Iterate,
        expansions: Expansions,
        factorised: Factorisation,
    ) -> tuple[Iterate, StepSummary]:
        shapes = [*(array.shape for array in iterate), (len(StepSummary._fields), MODES)]
        arguments = problem, iterate, expansions, factorised.factors, factorised.gains
        *step, summary = self._call("direction", shapes, *arguments)
        return Iterate(*step), StepSummary(*summary)

    def trial(self, problem: Subproblem, iterate: Iterate, step: Iterate, size: jax.Array) -> Merit:
        shapes = [(len(Merit._fields), MODES)]
        return Merit(*self._call("trial", shapes, problem, iterate, *step, size)[0])

    def take(
        self,
        problem: Subproblem,
        iterate: Iterate,
        step: Iterate,
        size: jax.Array,
        dual_size: jax.Array,
        equality_size: jax.Array,
    ) -> Iterate:
        shapes = [array.shape for array in iterate]
        in_place = {_ITERATE + i: i for i in range(len(iterate))}
        arguments = problem, iterate, *step, size, dual_size, equality_size
        return Iterate(*self._call("take", shapes, *arguments, reuse=in_place))

    def _call(
        self,
        sweep: str,
        shapes: Sequence[Shape],
        problem: Subproblem,
        iterate: Iterate,
        *own: Reals | None,
        reuse: dict[int, int] | None = None,
    ) -> Sequence[jax.Array]:
        stiffness = jnp.where(problem.compliance > 0, 1 / problem.compliance, 0)
        tables = jnp.stack([problem.scale, 1 / problem.scale, problem.compliance, stiffness])
        shared = *problem.values, problem.kinds, problem.bounds, tables
        phase = problem.elastic, problem.barrier
        horizon = iterate.controls.shape[0]
        operations = horizon * self._kernels.operations
        size = SweepSize(horizon=horizon, modes=MODES, groups=0, operations=operations)
        return self._sweeper(sweep, size, shapes, [*shared, *phase, *iterate, *own], reuse)
