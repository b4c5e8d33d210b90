"""The C source that chains a large robot's forward dynamics through the stages of a step."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from svddp.codegen.c_target.c_printer import integer_table, pattern_tables, print_c
from svddp.codegen.c_target.fixed_files import fixed_file
from svddp.codegen.routines.chain import ChainKernels, LinkKernels
from svddp.codegen.routines.kernels import StageKernels
from svddp.model.expressions.rigid_bodies import JointKind

_STAGE_INPUTS = "const vec *z, const double *fixed, const double *staged"
# Widths of a block of columns whose sums all stay in registers, the best first.
_BLOCKS = (8, 7, 6, 5)


def declarations(stage: StageKernels, curvature: bool) -> Iterator[str]:
    """The running stage's routines as the sweeps call them: the chain's part, and the rest."""
    yield f"APART void running_values({_STAGE_INPUTS}, vec *cost, vec *next);"
    yield f"APART void chain_jacobian({_STAGE_INPUTS}, vec *jacobian);"
    yield (
        f"INLINE void running_derivatives({_STAGE_INPUTS}, const vec *pull, const vec *stiffness, "
        "vec *jacobian, vec *gradient, vec *hessian) {"
    )
    yield "  chain_jacobian(z, fixed, staged, jacobian);"
    yield f"  {stage.derivatives.name}(z, fixed, staged, pull, stiffness, 0, gradient, hessian);"
    yield "}"
    if curvature:
        yield from _curvature(stage)


def _curvature(stage: StageKernels) -> Iterator[str]:
    routine, places = stage.curvature[0], stage.generated_curvature_places
    yield f"APART void chain_curvature({_STAGE_INPUTS}, const vec *costate, vec *curvature);"
    yield (
        f"INLINE void running_curvature({_STAGE_INPUTS}, const vec *costate, const vec *pull, "
        "vec *curvature) {"
    )
    yield f"  {integer_table('places', places)}"
    yield f"  vec of_features[ROOM({len(places)})];"
    yield "  chain_curvature(z, fixed, staged, costate, curvature);"
    yield f"  {routine.name}(z, fixed, staged, costate, pull, of_features);"
    yield f"  for (int k = 0; k < {len(places)}; k++) curvature[places[k]] += of_features[k];"
    yield "}"


def definitions(stage: StageKernels, curvature: bool) -> Iterator[str]:
    """What lies behind those declarations. It needs the sweeps' constants and `stage.h`."""
    chain = stage.chain
    assert chain is not None
    yield from (f"#define {name} {value}" for name, value in _sizes(chain, stage.size).items())
    yield f"enum {{ {', '.join(f'{kind.name} = {kind.value}' for kind in JointKind)} }};"
    for routine in chain.routines(curvature):
        yield from print_c(routine).functions
    files = ("spatial", "rigid_bodies", "first_order", "jacobian")
    yield from (fixed_file(f"chain/{name}.h") for name in files)
    yield from _links(chain)
    by_rows = chain.slope_pattern.T
    yield integer_table("slope_starts", by_rows.colind())
    yield integer_table("slope_columns", by_rows.row())
    yield from pattern_tables("jacobian", chain.jacobian_pattern)
    if curvature:
        yield f"#define CHAIN_HESSIAN_ENTRIES {chain.hessian[1].nnz()}"
        yield f"#define CURVATURE_ENTRIES {stage.curvature[1].nnz()}"
        yield from (fixed_file(f"chain/{name}.h") for name in ("second_order", "hessian"))
        yield from pattern_tables("hessian", chain.hessian[1])
        yield from pattern_tables("curvature", stage.curvature[1])


def _sizes(chain: ChainKernels, nz: int) -> dict[str, int]:
    skeletons = [link.skeleton for link in chain.links]
    return {
        "LINKS": len(chain.links),
        "ACCELERATIONS": chain.accelerations,
        "ROWS": chain.slope_pattern.size1(),
        "SLOPES": chain.slope_pattern.nnz(),
        "BLOCK": min(_BLOCKS, key=lambda width: -nz % width),
        "MOST_BODIES": max(len(skeleton.bodies) for skeleton in skeletons),
        "MOST_FREEDOMS": max(len(skeleton.freedoms) for skeleton in skeletons),
        "MOST_SIZE": max(skeleton.size for skeleton in skeletons),
        "MOST_POSITIONS": max(link.arguments.outputs["positions"] for link in chain.links),
        "MOST_ADDED": max(1, *(link.added_mass.nnz() for link in chain.links)),
    }


def _links(chain: ChainKernels) -> Iterator[str]:
    entries = []
    for i, link in enumerate(chain.links):
        yield from _tree(f"tree{i}", link)
        yield from pattern_tables(f"added{i}", link.added_mass)
        yield integer_table(f"coupled{i}", chain.coupled(link))
        fields = {
            "tree": f"&tree{i}",
            "arguments": link.arguments.name,
            "first_acceleration": link.first_acceleration,
            "first_row": link.rows.start,
            "added_entries": link.added_mass.nnz(),
            "couplings": len(chain.coupled(link)),
            "added_rows": f"added{i}_rows",
            "added_columns": f"added{i}_columns",
            "coupled": f"coupled{i}",
        }
        entries.append(_record(fields))
    yield f"static const Link links[] = {{{', '.join(entries)}}};"


def _tree(name: str, link: LinkKernels) -> Iterator[str]:
    skeleton = link.skeleton
    yield f"static const BodyLayout {name}_bodies[] = {{{', '.join(_body_layouts(link))}}};"
    yield f"static const FreedomLayout {name}_freedoms[] = {{{', '.join(_freedom_layouts(link))}}};"
    rows = _factor_rows(link)
    yield integer_table(f"{name}_row_starts", accumulate(map(len, rows), initial=0))
    yield integer_table(f"{name}_columns", (column for row in rows for column in row))
    fields = {
        "bodies": len(skeleton.bodies),
        "freedoms": len(skeleton.freedoms),
        "size": skeleton.size,
        "first_number": link.first_number,
        "body": f"{name}_bodies",
        "freedom": f"{name}_freedoms",
        "row_starts": f"{name}_row_starts",
        "columns": f"{name}_columns",
    }
    yield f"static const Tree {name} = {_record(fields)};"


def _body_layouts(link: LinkKernels) -> Iterator[str]:
    for i, body in enumerate(link.skeleton.bodies):
        own = link.skeleton.freedoms_of(i)
        yield _record(
            {
                "parent": body.parent,
                "kind": body.kind.name,
                "first_position": body.first_position,
                "first_freedom": own[0],
                "last_freedom": own[-1],
            }
        )


def _freedom_layouts(link: LinkKernels) -> Iterator[str]:
    skeleton = link.skeleton
    for k, freedom in enumerate(skeleton.freedoms):
        carriers = skeleton.ancestry[freedom.body]
        nearer_root = [j for j in range(k) if carriers[skeleton.freedoms[j].body]]
        yield _record(
            {
                "body": freedom.body,
                "axis": freedom.axis,
                "is_linear": int(freedom.is_linear),
                "column": freedom.column,
                "previous": max(nearer_root, default=-1),
            }
        )


def _factor_rows(link: LinkKernels) -> list[list[int]]:
    """The columns of each row of the mass matrix's factor, from the diagonal down.

    In a plain tree they are the way to the root. Mimic joints and the added mass can add others.
    """
    skeleton = link.skeleton
    bodies = [freedom.body for freedom in skeleton.freedoms]
    columns = np.eye(skeleton.size, dtype=bool)[[freedom.column for freedom in skeleton.freedoms]]
    filled = columns.T @ skeleton.ancestry[np.ix_(bodies, bodies)] @ columns
    filled[tuple(link.added_mass.get_triplet())] = True
    filled |= filled.T
    for i in reversed(range(skeleton.size)):
        earlier = np.flatnonzero(filled[i, :i])
        filled[np.ix_(earlier, earlier)] = True
    # The factorisation takes a row's entries to include those of each row that it names.
    rows: list[list[int]] = []
    for i in range(skeleton.size):
        earlier = np.flatnonzero(filled[i, :i])
        rows.append([i, *(rows[earlier[-1]] if len(earlier) else [])])
    return rows


def _record(fields: dict[str, object]) -> str:
    return f"{{{', '.join(f'.{name} = {value}' for name, value in fields.items())}}}"
