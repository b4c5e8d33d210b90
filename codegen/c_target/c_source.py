"""The whole C source of a problem: its generated routines between the fixed files of `c/`."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from svddp.codegen.c_target import chain_source, collision_source, stage_matrices
from svddp.codegen.c_target.c_printer import Printed, print_c
from svddp.codegen.c_target.fixed_files import fixed_file
from svddp.codegen.interpreter.instructions import Op
from svddp.codegen.routines.kernels import Kernels, StageKernels

# Up to this many states and controls, the Riccati step is unrolled and stays in registers.
_SMALL = 8
# Routines are inlined below these numbers of operations: all of them, and those called most.
_SHORT, _MEDIUM = 20, 150
# Long routines get units of their own, each of at least this many characters.
_LEAST_UNIT_LENGTH, _MOST_ROUTINE_UNITS = 100_000, 4
DDP_SWEEPS = ("rollout", "search", "backward", "sample", "stein")
# Those of the interior point, which the published algorithms do not need.
NEWTON_SWEEPS = ("evaluate", "measure", "linearise", "factorise", "direction", "trial", "take")
SWEEPS = DDP_SWEEPS + NEWTON_SWEEPS
NEWTON_FILES = [f"newton/{n}" for n in ("subproblem", "measure", "linearise", "direction", "step")]
_RUNTIME_FILES = ("call", "threads", "arrays", "interpreter", "xla")


class RecordSizes(NamedTuple):
    """The vectors in an `Expansion` and in a `Factor` of `c/newton/subproblem.h`."""

    expansion: int
    factor: int


@cache
def runtime_source() -> str:
    """The interpreter and what else depends on no problem."""
    parts = ["#define _GNU_SOURCE", fixed_file("lanes.h"), operation_codes()]
    return "\n".join(parts + [fixed_file(f"runtime/{name}.h") for name in _RUNTIME_FILES])


def operation_codes() -> str:
    """The interpreter's operations as an enum."""
    return f"enum {{ {', '.join(f'{op.name} = {op.value}' for op in Op)} }};"


def record_sizes(kernels: Kernels, curvature: bool) -> RecordSizes:
    """The engine needs these before the library is built."""
    nx, nu, hessian = kernels.nx, kernels.nu, _hessian_entries(kernels, curvature)
    matrices = kernels.running.jacobian.nnz(), hessian, curvature * hessian
    expansion = sum(max(entries, 1) for entries in matrices) + 4 * (nx + nu)
    return RecordSizes(expansion=expansion, factor=nu + nx + nx * (nx + 1) // 2)


def _hessian_entries(kernels: Kernels, curvature: bool) -> int:
    stages = kernels.running, kernels.terminal
    patterns = [stage.hessian for stage in stages]
    patterns += [stage.curvature[1] for stage in stages if curvature]
    return int(max(pattern.nnz() for pattern in patterns))


def c_units(kernels: Kernels, curvature: bool) -> list[str]:
    """Translation units that can be built side by side, and export `svddp_<sweep>`."""
    header = fixed_file("passes.h"), fixed_file("lanes.h")
    shared, functions = generated_code(kernels, curvature)
    files = (
        [list(DDP_SWEEPS)] if kernels.relaxed_bounds else [[*DDP_SWEEPS, "branch"], NEWTON_FILES]
    )
    units = [[*header, *shared, *(fixed_file(f"{name}.h") for name in names)] for names in files]
    count = min(sum(map(len, functions)) // _LEAST_UNIT_LENGTH, _MOST_ROUTINE_UNITS)
    if count:
        units += [[*header, *functions[i::count]] for i in range(count)]
    else:
        units[0] += functions
    if kernels.running.chain:
        constants = *_constants(kernels, curvature), fixed_file("stage.h")
        units.append([*header, *constants, *chain_source.definitions(kernels.running, curvature)])
    if kernels.running.searched:
        units.append([*header, *collision_source.definitions(kernels)])
    return ["\n".join(unit) for unit in units]


def generated_code(kernels: Kernels, curvature: bool) -> tuple[list[str], list[str]]:
    """What every sweep needs before it, and the functions that need only `lanes.h`."""
    newton = not kernels.relaxed_bounds
    stages = kernels.running, kernels.terminal
    printed = [p for stage in stages for p in _printed_routines(stage, curvature, newton)]
    shared = [*_constants(kernels, curvature), fixed_file("stage.h")]
    shared += [routine.header for routine in printed]
    shared += collision_source.declarations(kernels)
    if kernels.running.chain:
        shared += chain_source.declarations(kernels.running, curvature)
    for stage in stages:
        shared += _describe(stage, newton)
        shared += stage_matrices.adder(f"{stage.name}_add_hessian", stage.hessian.sparsity())
        if curvature:
            shared += stage_matrices.adder(f"{stage.name}_add_curvature", stage.curvature[1])
    shared += stage_matrices.times_jacobian(kernels.running, inline=kernels.running.size <= _SMALL)
    shared += [*stage_matrices.jacobian_times(kernels.running), fixed_file("riccati.h")]
    if stage_matrices.works_in_blocks(kernels.running):
        shared.append(fixed_file("riccati_blocks.h"))
    return shared, [function for routine in printed for function in routine.functions]


def _printed_routines(stage: StageKernels, curvature: bool, newton: bool) -> list[Printed]:
    """Each inlined copy takes time to build, which pays only where a call would be frequent."""
    looped = [kernel for kernel in stage.blocks if kernel.block.count > 1]
    frequent = [stage.values, stage.features, stage.derivatives]
    frequent += [stage.curvature[0]] if curvature else []
    frequent += [routine for kernel in looped for routine in (kernel.rows, kernel.sums)]
    frequent += [routine for kernel in looped if newton for routine in kernel.products]
    routines = stage.routines(curvature) + (stage.product_routines() if newton else [])
    is_running = stage.name == "running"
    return [
        print_c(routine, _MEDIUM if is_running and routine in frequent else _SHORT)
        for routine in routines
    ]


def _constants(kernels: Kernels, curvature: bool) -> Iterator[str]:
    blocks = [*kernels.running.blocks, *kernels.terminal.blocks]
    records = record_sizes(kernels, curvature)
    constants = {
        "NX": kernels.nx,
        "NU": kernels.nu,
        "NZ": kernels.running.size,
        "STAGED": kernels.data.staged.numel(),
        "CURVATURE": int(curvature),
        "JACOBIAN_ENTRIES": kernels.running.jacobian.nnz(),
        "STATE_JACOBIAN_ENTRIES": kernels.running.jacobian.colind()[kernels.nx],
        "HESSIAN_ENTRIES": _hessian_entries(kernels, curvature),
        "EXPANSION_SIZE": records.expansion,
        "FACTOR_SIZE": records.factor,
        "MOST_WIDTH": max([1, *(kernel.block.width for kernel in blocks)]),
        "MOST_FEATURES": max([1, *(kernel.sums.outputs["gradient"] for kernel in blocks)]),
        "MOST_STIFFNESS": max([1, *(kernel.sums.outputs["hessian"] for kernel in blocks)]),
        "IN_BLOCKS": int(stage_matrices.works_in_blocks(kernels.running)),
        "SMALL_UNROLL": "UNROLL" if kernels.running.size <= _SMALL else "",
    }
    yield from (f"#define {name} {value}" for name, value in constants.items())


def _describe(stage: StageKernels, newton: bool) -> Iterator[str]:
    prefix = stage.name.upper()
    yield f"#define {prefix}_ROWS {len(stage.rows)}"
    yield f"#define {prefix}_FEATURES {stage.derivatives.inputs['pull']}"
    yield f"#define {prefix}_STIFFNESS {stage.derivatives.inputs['stiffness']}"
    for i, kernel in enumerate(stage.blocks):
        products = [routine.name for routine in kernel.products] if newton else []
        fields = ", ".join(
            [kernel.rows.name, kernel.sums.name, *map(str, kernel.layout), *products]
        )
        yield f"#define {prefix}_BLOCK{i} ((Block){{{fields}}})"
    calls = " ".join(f"APPLY({prefix}_BLOCK{i})" for i in range(len(stage.blocks)))
    yield f"#define {prefix}_BLOCKS(APPLY) {calls}"
