"""The files of an exported controller: one translation unit, its header, and an example."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.c_target import chain_source, collision_source
from svddp.codegen.c_target.c_printer import literal, print_c
from svddp.codegen.c_target.c_source import NEWTON_FILES, SWEEPS, generated_code, operation_codes
from svddp.codegen.c_target.fixed_files import fixed_file
from svddp.codegen.interpreter.program import Program
from svddp.codegen.routines.kernels import Kernels
from svddp.codegen.routines.routine import Routine
from svddp.model.graph import CLOCK, Graph
from svddp.model.variables import Parameter, column

# Every file has this near its top.
SIGNATURE = "Written by svddp"
_SWEEP_FILES = ("rollout", "search", "backward", "stein", *NEWTON_FILES)
_RUNTIME_FILES = ("runtime/call", "controller/one_thread", "runtime/arrays", "runtime/interpreter")
# The bytes of `Controller` in `functions.h` beside its arrays, and its alignment.
_OTHER_BYTES, _ALIGNMENT = 64, 64
_PER_LINE = 12


class Exported(NamedTuple):
    """One MPC step as a program.

    Attributes:
        arguments: The program's arguments before the first step.
        places: For each `..._AT` of `functions.h`, the address in the program's memory.
        guessed_control: What a failed step gives while there is no plan.
    """

    kernels: Kernels
    curvature: bool
    program: Program
    arguments: np.ndarray
    places: Mapping[str, int]
    memory_size: int
    guessed_control: list[float]
    constraint_tolerance: float


def controller_files(exported: Exported, name: str) -> dict[str, str]:
    """The text of each file. `name` must be an identifier; the problem's names become strings."""

    def template(file: str) -> str:
        text = fixed_file(f"controller/{file}")
        return text.replace("@name@", name).replace("@NAME@", name.upper())

    sizes = _defines({f"{name.upper()}_{key}": size for key, size in _sizes(exported).items()})
    source = [template("prologue.h"), *_solver(exported), *_data(exported), template("functions.h")]
    return {
        f"{name}.h": template("interface.h").replace("@SIZES@", "\n".join(sizes)),
        f"{name}.c": "\n".join(source),
        "example.c": template("example.h"),
        "CMakeLists.txt": template("cmake.txt"),
    }


def _sizes(exported: Exported) -> dict[str, int]:
    graph = exported.kernels.graph
    size = 8 * (exported.program.size + len(graph.control_names)) + _OTHER_BYTES + _ALIGNMENT
    return {
        "STATES": len(graph.state_names),
        "CONTROLS": len(graph.control_names),
        "PARAMETERS": sum(_count(graph, parameter) for parameter in graph.parameters),
        "HORIZON": graph.horizon,
        "SIZE": size + -size % _ALIGNMENT,
    }


def _solver(exported: Exported) -> Iterator[str]:
    """The sweeps and the interpreter, with nothing that the linker sees."""
    shared, functions = generated_code(exported.kernels, exported.curvature)
    used = [name for name in SWEEPS if name != "sample"]
    yield from (fixed_file("lanes.h"), *shared, *functions)
    if exported.kernels.running.searched:
        yield from collision_source.definitions(exported.kernels)
    if exported.kernels.running.chain:
        yield from chain_source.definitions(exported.kernels.running, exported.curvature)
    for name in used:
        yield f"static void svddp_{name}(const void *, int64_t, int64_t, int64_t);"
    yield from (fixed_file(f"{name}.h") for name in _SWEEP_FILES)
    yield from (operation_codes(), *(fixed_file(f"{name}.h") for name in _RUNTIME_FILES[:-1]))
    yield "static void svddp_interpret(const int64_t *, double *, Sweep *const *);"
    yield fixed_file(f"{_RUNTIME_FILES[-1]}.h")
    yield f"#define SWEEP_LIST {', '.join(f'svddp_{n}' if n in used else '0' for n in SWEEPS)}"


def _data(exported: Exported) -> Iterator[str]:
    kernels, program = exported.kernels, exported.program
    graph, derived_entries = kernels.graph, kernels.data.derived[0]
    for routine in _parameter_routines(kernels):
        printed = print_c(routine)
        yield from (printed.header, *printed.functions)
    yield from _defines(
        {
            **{f"{key}_AT": address for key, address in exported.places.items()},
            "PROGRAM_SIZE": program.size,
            "MEMORY_SIZE": exported.memory_size,
            "DERIVED": len(derived_entries),
            "SOFT_WEIGHTS": len(graph.hidden.slacks),
            "NAMED_PARAMETERS": len(graph.parameters),
            "CONSTRAINT_TOLERANCE": literal(float(exported.constraint_tolerance)),
        }
    )
    # Some constants are random bits and no numbers, so all are written as their bits.
    bits = np.concatenate([program.constants, exported.arguments]).view(np.uint64)
    yield _array("uint64_t first_numbers", (f"{word:#x}" if word else 0 for word in bits.tolist()))
    yield _array("int64_t instructions", program.code.tolist())
    yield _array("int derived_entries", derived_entries)
    yield _array("int start_sources", _start_sources(graph))
    yield _array("double guessed_control", map(literal, exported.guessed_control))
    yield from _parameter_tables(exported)
    yield _strings("state_names", graph.state_names)
    yield _strings("control_names", graph.control_names)


def _parameter_routines(kernels: Kernels) -> list[Routine]:
    """What `Graph.values` and `Data.extend` work out on the host."""
    graph, data = kernels.graph, kernels.data
    weights = column([slack.weight for slack in graph.hidden.slacks])
    of_fixed = {"derived": ca.densify(data.derived[1]), "weights": weights}
    of_step = {"whole": ca.densify(data.staged), "length": ca.densify(graph.dt)}
    return [
        Routine.of("of_parameters", {"fixed": data.fixed}, of_fixed),
        Routine.of("of_step", {"fixed": data.fixed, "staged": graph.staged}, of_step),
    ]


def _start_sources(graph: Graph) -> list[int]:
    """For each entry of `x`, its place among the measured state, the last control and a zero."""
    states = len(graph.state_names)
    controls = len(graph.control_names)
    sources = [*range(states), *(states + j for j in graph.remembered)]
    sources += [states + controls] * (graph.x.numel() - len(sources))
    for kept, source in graph.hidden.initials.items():
        sources[kept] = sources[source]
    return sources


def _parameter_tables(exported: Exported) -> Iterator[str]:
    """For each number that the caller passes, its address in the memory and its default."""
    graph = exported.kernels.graph
    width = exported.kernels.data.staged.numel()
    starts = {False: exported.places["FIXED"], True: exported.places["STAGED"] + len(CLOCK)}
    addresses, defaults = [], []
    for parameter in graph.parameters:
        # CasADi stores a matrix column by column.
        order = np.arange(parameter.size).reshape(parameter.symbol.shape, order="F").ravel()
        rows = np.arange(graph.horizon + 1 if parameter.per_step else 1)[:, None]
        addresses += (starts[parameter.per_step] + width * rows + order).ravel().tolist()
        starts[parameter.per_step] += parameter.size
        if parameter.default is None:
            defaults += [np.nan] * _count(graph, parameter)
        else:
            packed = parameter.pack(parameter.default, graph.horizon)
            defaults += packed[..., order].ravel().tolist()
    yield _array("int parameter_places", addresses)
    yield _array("double default_parameters", map(literal, defaults))
    yield _array("int parameter_ends", accumulate(_count(graph, p) for p in graph.parameters))
    yield _strings("parameter_names", [parameter.name for parameter in graph.parameters])


def _count(graph: Graph, parameter: Parameter) -> int:
    return parameter.size * (graph.horizon + 1 if parameter.per_step else 1)


def _defines(constants: Mapping[str, object]) -> list[str]:
    return [f"#define {name} {value}" for name, value in constants.items()]


def _array(declaration: str, entries: Iterable[object]) -> str:
    """C has no empty arrays, so one that would be gets a zero."""
    words = list(map(str, entries)) or ["0"]
    lines = (", ".join(words[i : i + _PER_LINE]) for i in range(0, len(words), _PER_LINE))
    return f"static const {declaration}[] = {{\n  " + ",\n  ".join(lines) + "\n};"


def _strings(name: str, texts: Sequence[str]) -> str:
    """Rows of characters and not pointers, which would need relocating."""
    encoded = [text.encode(errors="backslashreplace") for text in texts] or [b""]
    quoted = ", ".join(f'"{"".join(map(_character, text))}"' for text in encoded)
    return f"static const char {name}[][{max(map(len, encoded)) + 1}] = {{{quoted}}};"


def _character(byte: int) -> str:
    """Only what cannot end a string, begin a comment or form a trigraph is left as it is."""
    is_plain = byte < 128 and (chr(byte).isalnum() or chr(byte) in " _[]")
    return chr(byte) if is_plain else f"\\{byte:03o}"
