"""Solutions on disk: a NumPy `.npz` archive with no pickle in it. See docs/formats.md."""

import io
import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.problem import Problem, graph_of
from svddp.model.support.errors import ModelError
from svddp.model.support.files import write_atomically
from svddp.solvers.results.multiplier_layout import Column, Table
from svddp.solvers.results.multipliers import Labelled, Multipliers, NamedMultipliers
from svddp.solvers.results.quantities import NONE, Quantities
from svddp.solvers.results.solution import Origin, Solution, Status, Trajectory

FORMAT = 1
_ARRAYS = ("gains", "times", "cost_history")
_NOTES = ("status", "message", "solver", "backend", "solve_seconds", "compile_seconds")
_NAMES = ("state_names", "control_names")
_ORIGIN = ("fixed", "staged", "all_states", "all_controls")
_MULTIPLIERS = tuple(f"{name}_multipliers" for name in Multipliers._fields)


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write `solution` to exactly `path`."""
    header = {"format": FORMAT} | {name: getattr(solution, name) for name in _NOTES + _NAMES}
    arrays: dict[str, Any] = {name: getattr(solution, name) for name in _ARRAYS}
    for name in Trajectory._fields:
        arrays[name] = np.array([getattr(mode, name) for mode in solution.modes])
    if origin := solution._origin:
        arrays |= zip(_ORIGIN, (*origin.values, origin.states, origin.controls), strict=True)
    if labelled := solution._multipliers:
        header["multipliers"] = {key: _listed(table) for key, table in labelled.layout.items()}
        arrays |= zip(_MULTIPLIERS, labelled.raw, strict=True)
    header |= _quantity_names(solution._quantities)
    arrays |= _quantity_arrays(solution._quantities)
    buffer = io.BytesIO()
    np.savez(buffer, header=json.dumps(header), allow_pickle=False, **arrays)
    write_atomically(path, buffer.getvalue())


def load(path: str | os.PathLike[str], problem: Problem | None) -> Solution:
    """Read what `save` wrote."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            header = json.loads(str(arrays["header"]))
            if header["format"] != FORMAT:
                raise ModelError(
                    f"its format is {header['format']!r}, but this svddp reads up to {FORMAT}"
                )
            _require_tables(arrays)
            return _solution(header, arrays, problem)
        except ModelError as error:
            raise ModelError(f"{name}: {error}") from None
        except (
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ModelError(f"{name} is not a whole svddp solution: {error}") from None


def _require_tables(arrays: dict[str, np.ndarray]) -> None:
    """So that a damaged file fails now, and not when one of its arrays is first used."""
    steps = arrays["times"].size - 1
    for name, array in arrays.items():
        if name != "header" and array.dtype.kind not in "fiu":
            raise ValueError(f"{name} does not hold numbers")
        by_step = name == "all_controls" or name.startswith("algebraic_")
        if by_step and (array.ndim != 2 or len(array) != steps):
            raise ValueError(f"{name} has shape {array.shape}, but there are {steps} steps")


def _solution(header: dict[str, Any], arrays: dict[str, Any], problem: Problem | None) -> Solution:
    columns = zip(*(arrays[field] for field in Trajectory._fields), strict=True)
    modes = tuple(
        Trajectory(states=x, controls=u, cost=float(cost), violation=float(worst))
        for x, u, cost, worst in columns
    )
    fields: dict[str, Any] = {name: header[name] for name in _NOTES}
    fields["status"] = Status(fields["status"])
    fields |= {name: tuple(header[name]) for name in _NAMES}
    fields |= {name: arrays[name] for name in _ARRAYS} | modes[0]._asdict()
    origin = _origin(arrays)
    if problem is not None:
        origin = _in_graph(origin, header, graph_of(problem))
    labelled = _multipliers(header, arrays) if "multipliers" in header else None
    quantities = _quantities(header, arrays) if "constants" in header else NONE
    return Solution(
        **fields, modes=modes, _origin=origin, _multipliers=labelled, _quantities=quantities
    )


def _origin(arrays: dict[str, Any]) -> Origin | None:
    if _ORIGIN[0] not in arrays:
        return None
    fixed, staged, states, controls = (arrays[name] for name in _ORIGIN)
    values = Values(fixed=fixed, staged=staged)
    return Origin(graph=None, values=values, states=states, controls=controls)


def _in_graph(origin: Origin | None, header: dict[str, Any], graph: Graph) -> Origin:
    """`origin` tied to `graph`, which must be like the one that was solved."""
    same_names = [graph.state_names, graph.control_names] == [header[name] for name in _NAMES]
    if origin is None or not same_names or not _has_shapes_of(graph, origin):
        raise ModelError("it has other states, controls, parameters or steps than this problem")
    _require_same_steps(graph, origin.values.staged)
    return origin._replace(graph=graph)


def _has_shapes_of(graph: Graph, origin: Origin) -> bool:
    steps = graph.horizon + 1
    return bool(
        origin.values.fixed.shape == (graph.fixed.numel(),)
        and origin.values.staged.shape == (steps, graph.staged.numel())
        and origin.states.shape == (steps, graph.x.numel())
    )


def _listed(table: Table) -> list[Any]:
    """`Column.adds` is written only where it is true, as earlier releases do not know it."""
    columns = [column if column.adds else column[:-1] for column in table.columns]
    return [table.first, table.stop, columns]


def _require_same_steps(graph: Graph, staged: np.ndarray) -> None:
    if not np.array_equal(staged[:, staged.shape[1] - graph.schedule.shape[1] :], graph.schedule):
        raise ModelError("it has other phases, or terms at other steps, than this problem")


def _quantity_names(quantities: Quantities) -> dict[str, Any]:
    return {
        "constants": list(quantities.constants),
        "algebraic": list(quantities.algebraic),
        "phases": quantities.phases,
        "hidden_controls": quantities.hidden_controls,
    }


def _quantity_arrays(quantities: Quantities) -> dict[str, np.ndarray]:
    """By position, so that no name of the user's becomes that of a file in the archive."""
    kinds = {"constants": quantities.constants, "algebraic": quantities.algebraic}
    return {f"{kind}_{i}": array for kind in kinds for i, array in enumerate(kinds[kind].values())}


def _quantities(header: dict[str, Any], arrays: dict[str, Any]) -> Quantities:
    def named(kind: str) -> dict[str, np.ndarray]:
        return {str(name): arrays[f"{kind}_{i}"] for i, name in enumerate(header[kind])}

    phases = tuple((str(name), int(start), int(end)) for name, start, end in header["phases"])
    if not all(0 <= start < end < len(arrays["times"]) for _, start, end in phases):
        raise ValueError("a phase lies outside its steps")
    return Quantities(
        constants=named("constants"),
        algebraic=named("algebraic"),
        phases=phases,
        hidden_controls=tuple(header["hidden_controls"]),
    )


def _multipliers(header: dict[str, Any], arrays: dict[str, Any]) -> Labelled:
    layout = {
        key: Table(first=first, stop=stop, columns=tuple(Column(*column) for column in columns))
        for key, (first, stop, columns) in dict(header["multipliers"]).items()
    }
    raw = Multipliers(*(np.asarray(arrays[name], dtype=float) for name in _MULTIPLIERS))
    labelled = Labelled(raw=raw, layout=layout)
    # Look each name up, so that a damaged file fails now and not at some later look-up.
    dict(NamedMultipliers(labelled, header["solver"]))
    return labelled
