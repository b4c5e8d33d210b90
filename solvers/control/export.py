"""Writing a controller as C: the program that Python runs at each step, and its first arguments."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import jax
import numpy as np

from svddp.codegen.c_target.controller_source import SIGNATURE, Exported, controller_files
from svddp.codegen.interpreter.program import Program, assemble
from svddp.codegen.interpreter.trace import UnsupportedError, trace_of
from svddp.model.graph import Graph
from svddp.model.support.errors import ModelError
from svddp.model.support.files import write_atomically
from svddp.solvers.compiling.packing import Layout, pack
from svddp.solvers.control.ddp_controller import Controller
from svddp.solvers.host.programs import TaskInputs, task_of
from svddp.solvers.interface.base import Request, Solver, placeholder_request
from svddp.solvers.interface.guess import GivenPath
from svddp.solvers.receding.step import Measurement, Stepped, step

_SIGNED_WITHIN = 200


def export_controller(
    solver: Solver, graph: Graph, guess: GivenPath, folder: str | os.PathLike[str], name: str
) -> None:
    """See `MPC.export`."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,40}", name):
        raise ModelError(f"name must be lower-case letters, digits and underscores, not {name!r}")
    if name in ("example", "m"):
        raise ModelError(f"name cannot be {name!r}, which the exported files use themselves")
    controller = _native_controller(solver, graph)
    exported = _exported(controller, placeholder_request(graph, guess, None))
    _write(Path(folder), controller_files(exported, name))


def _native_controller(solver: Solver, graph: Graph) -> Controller:
    if graph.step_function is not None:
        raise ModelError("a step_function runs in JAX, and cannot be exported as C: use p.step")
    if getattr(solver, "refine", False):
        native: dict[str, Any] = {"backend": "native"}
        planner = dataclasses.replace(solver, **native)._planner(graph)
        if isinstance(planner, Controller):
            return planner
    raise ModelError(
        f"this {type(solver).__name__} cannot be exported as C: use DDP, SVDDP, UGMEDDP or "
        "MGMEDDP, without refine=False or published=True"
    )


def _exported(controller: Controller, request: Request) -> Exported:
    """The C code puts in the state, the parameters and the seed."""
    measured = Measurement(start=request.start, shift=0, budget=np.inf)
    arguments = controller.arguments(controller.begin(request), request.values, measured)
    sweeps, layout = controller.setup.sweeps, Layout(arguments)

    def on_inputs(inputs: TaskInputs, *rest: Any) -> Stepped:
        return step(task_of(controller.setup, inputs), *rest)

    with jax.enable_x64(True):
        described = map(jax.ShapeDtypeStruct, layout.shapes, layout.dtypes)
        traced, results = jax.make_jaxpr(on_inputs, return_shape=True)(
            *jax.tree.unflatten(layout.structure, described)
        )
        try:
            program = assemble(trace_of(traced), layout.shapes, sweeps.kernels.graph.horizon)
        except UnsupportedError as error:
            raise ModelError(f"the exploration rule cannot be exported: it uses {error}") from None
    return Exported(
        kernels=sweeps.kernels,
        curvature=sweeps.curvature,
        program=program,
        arguments=pack(arguments),
        places=_places(program, layout, Layout(results)),
        memory_size=len(pack(arguments[-2])),
        guessed_control=request.guess.controls[0].tolist(),
        constraint_tolerance=float(controller.setup.settings.constraint_tolerance),
    )


def _places(program: Program, arguments: Layout, results: Layout) -> dict[str, int]:
    inputs, _, memory, measured = arguments.starts()
    among_arguments = {
        "FIXED": inputs.values.fixed,
        "STAGED": inputs.values.staged,
        "BOUNDS": inputs.bounds,
        "MEMORY": jax.tree.leaves(memory)[0],
        "STATES": memory.plan.states,
        "CONTROLS": memory.plan.controls,
        "GAINS": memory.plan.gains,
        "VIOLATION": memory.plan.violation,
        "START": measured.start,
        "SHIFT": measured.shift,
        "BUDGET": measured.budget,
    }
    if memory.explorers is not None:
        among_arguments["KEY"] = memory.explorers.key
    stepped = results.starts()
    among_results = {"NEW_MEMORY": jax.tree.leaves(stepped.memory)[0], "CONTROL": stepped.control}
    return {key: program.arguments.start + at for key, at in among_arguments.items()} | {
        key: program.results.start + at for key, at in among_results.items()
    }


def _write(folder: Path, files: dict[str, str]) -> None:
    """An earlier export is replaced, but nothing is written if a file is someone else's."""
    for path in (folder / name for name in files):
        if path.exists() and SIGNATURE.encode() not in path.read_bytes()[:_SIGNED_WITHIN]:
            raise ModelError(f"{path} was not written by svddp: move it, or use another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_atomically(folder / name, text.encode())
