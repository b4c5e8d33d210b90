"""C for the sums and products that the Riccati step forms with a stage's sparse matrices."""

from collections.abc import Iterable, Iterator
from itertools import permutations

import casadi as ca

from svddp.codegen.c_target.c_printer import integer_table, pattern_tables
from svddp.codegen.routines.kernels import StageKernels
from svddp.codegen.routines.numbers import FIXED

# A sum of fewer entries than the first is inlined, and one of more than the second is a loop.
_FEW_ENTRIES, _MANY_ENTRIES = 20, 300
# From this many states on, products in blocks are faster. A product has at least a block's columns.
_STATES_FOR_BLOCKS, _LEAST_BLOCK = 16, 4


def adder(name: str, pattern: ca.Sparsity) -> Iterator[str]:
    """A function that adds the nonzeros of a Hessian to Q."""
    kind = "INLINE" if pattern.nnz() < _FEW_ENTRIES else "LARGE"
    yield f"{kind} void {name}(const vec *restrict entries, vec (*restrict Q)[NZ]) {{"
    if pattern.nnz() > _MANY_ENTRIES:
        yield from pattern_tables("entry", pattern)
        yield f"  for (int k = 0; k < {pattern.nnz()}; k++)"
        yield "    Q[entry_rows[k]][entry_columns[k]] += entries[k];"
    else:
        for k, (i, j) in enumerate(zip(*pattern.get_triplet(), strict=True)):
            yield f"  Q[{i}][{j}] += entries[{k}];"
    yield "}"


def works_in_blocks(stage: StageKernels) -> bool:
    """Whether the Riccati step is that of `riccati_blocks.h`."""
    return bool(stage.jacobian.size1() >= _STATES_FOR_BLOCKS)


def times_jacobian(stage: StageKernels, inline: bool) -> Iterator[str]:
    """The first `columns` entries of a row times the sparse Jacobian, `stride` apart."""
    is_dense = stage.chain is not None and works_in_blocks(stage)
    yield from _leader_tables(stage) if is_dense else ()
    yield (
        f"{'INLINE' if inline else 'LARGE'} void times_jacobian(const vec *restrict row, "
        "const vec *restrict F, const double *restrict fixed, vec *restrict product, "
        "int64_t stride, int columns) {"
    )
    yield from _looped_products(stage) if is_dense else _unrolled_products(stage)
    yield "}"


def _unrolled_products(stage: StageKernels) -> Iterator[str]:
    jacobian, followers = stage.jacobian, _followers(stage)
    yield from (f"  vec r{i} = row[{i}];" for i in range(jacobian.size1()))
    yield from (f"  r{k} += fixed[{factor}] * r{i};" for i, (k, factor) in followers.items())
    entries, rows, starts = jacobian.nonzeros(), jacobian.row(), jacobian.colind()
    for j in range(jacobian.size2()):
        terms = [f"r{j}"] * (j in followers) + [
            f"r{rows[k]}" if entries[k].is_one() else f"r{rows[k]} * F[{k}]"
            for k in range(starts[j], starts[j + 1])
            if rows[k] not in followers
        ]
        yield f"  product[{j} * stride] = {' + '.join(terms) or 'splat(0.0)'};"
        yield f"  if (columns == {j + 1}) return;"


def _looped_products(stage: StageKernels) -> Iterator[str]:
    yield integer_table("starts", stage.jacobian.colind())
    yield integer_table("rows", stage.jacobian.row())
    yield "  for (int j = 0; j < columns; j++) {"
    yield "    vec sum = splat(0.0);"
    yield "    for (int k = starts[j]; k < starts[j + 1]; k++) sum += row[rows[k]] * F[k];"
    yield "    product[j * stride] = sum;"
    yield "  }"


def _leader_tables(stage: StageKernels) -> Iterator[str]:
    """What `multiply_value_hessian` in `riccati_blocks.h` reads."""
    (nx, nz), followers = stage.jacobian.shape, _followers(stage)
    places = {i: place for place, i in enumerate(i for i in range(nx) if i not in followers)}
    entries = enumerate(zip(*stage.jacobian.sparsity().get_triplet(), strict=True))
    leading = {k: places[i] * nz + j for k, (i, j) in entries if i in places}
    yield f"#define LEADERS {len(places)}"
    yield f"#define LEADING_ENTRIES {len(leading)}"
    yield f"#define FOLLOWERS_END {max([_LEAST_BLOCK, *(i + 1 for i in followers)])}"
    # A row that follows no other leads itself, and has no factor.
    leaders, factors = zip(*(followers.get(i, (i, -1)) for i in range(nx)), strict=True)
    yield integer_table("leader_places", (places[i] for i in leaders))
    yield integer_table("follower_factors", factors)
    yield integer_table("leading_entries", leading)
    yield integer_table("leading_places", leading.values())


def jacobian_times(stage: StageKernels) -> Iterator[str]:
    """The sparse Jacobian times a column."""
    pattern = stage.jacobian.sparsity()
    yield (
        "INLINE void jacobian_times(const vec *restrict F, const vec *restrict column, "
        "vec *restrict product) {"
    )
    if stage.chain:
        yield from pattern_tables("entry", pattern)
        yield "  memset(product, 0, NX * sizeof(vec));"
        yield "  for (int k = 0; k < JACOBIAN_ENTRIES; k++)"
        yield "    product[entry_rows[k]] += F[k] * column[entry_columns[k]];"
    else:
        terms: list[list[str]] = [[] for _ in range(pattern.size1())]
        for k, (i, j) in enumerate(zip(*pattern.get_triplet(), strict=True)):
            terms[i].append(f"F[{k}] * column[{j}]")
        for i, row in enumerate(terms):
            yield f"  product[{i}] = {' + '.join(row) or 'splat(0.0)'};"
    yield "}"


def _followers(stage: StageKernels) -> dict[int, tuple[int, int]]:
    """`{i: (k, factor)}` for each `next[i] = x[i] + fixed[factor] * next[k]`.

    That is a semi-implicit step. Row i of the Jacobian is then nearly a multiple of row k, and
    needs no product of its own.
    """
    nodes, following = stage.values.tape.nodes, stage.values.tape.outputs[1]
    first_state = stage.chain.accelerations if stage.chain else 0

    def orders(position: int, op: int) -> Iterable[tuple[int, ...]]:
        return permutations(nodes[position].operands) if nodes[position].op == op else ()

    found = {
        i: (following.index(leader), nodes[factor].payload[1])
        for i, position in enumerate(following)
        for own, change in orders(position, ca.OP_ADD)
        for factor, leader in orders(change, ca.OP_MUL)
        if nodes[own] == (ca.OP_INPUT, (), (0, first_state + i))
        and nodes[factor].op == ca.OP_INPUT
        and nodes[factor].payload[0] == FIXED
        and leader in following
    }
    return {i: (k, factor) for i, (k, factor) in found.items() if k not in found}
