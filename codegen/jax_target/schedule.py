"""A large tape as vector instructions, each applying one kind of operation to many operands.

XLA takes minutes to compile tens of thousands of scalar operations, and next to no time for a
loop over a table of instructions. Sums and products, which are nearly all of a typical graph, are
merged into the one kind `first * a * b + second * c * d`. Its coefficients are the same for the
whole batch, so a problem's many numbers take no rows of the memory.
"""

import heapq
from collections import Counter, defaultdict
from itertools import chain
from typing import NamedTuple

import casadi as ca

from svddp.codegen.routines.operations import OPERATIONS
from svddp.model.expressions.tape import Tape

PRODUCTS = -1
_PRODUCT_OPS = (ca.OP_MUL, ca.OP_SQ, ca.OP_TWICE, ca.OP_NEG)


class Kind(NamedTuple):
    """An operation, with its `table` if it is a lookup.

    It `stops_gradient` if its values only decide conditions.
    """

    op: int
    table: tuple[float, ...] | None
    stops_gradient: bool


class Instruction(NamedTuple):
    """Its results go to the rows from `start` on.

    Each result has four rows as `operands`, and two `coefficients`, which count through 1, the
    uniform input, and then the negatives of those.
    """

    kind: int
    start: int
    operands: list[tuple[int, ...]]
    coefficients: list[tuple[int, int]]


class Program(NamedTuple):
    """The memory's first rows hold the `entries` of each input, and then `constants`."""

    kinds: list[Kind]
    instructions: list[Instruction]
    entries: list[list[int]]
    constants: list[float]
    rows: int
    outputs: list[list[int]]


class _Job(NamedTuple):
    kind: Kind
    operands: tuple[int, ...]
    sign: int = 1
    coefficients: tuple[int, int] = (0, 0)


def scheduled(tape: Tape, input_sizes: list[int], width: int, uniform: int | None) -> Program:
    """`tape` as instructions of `width` results. The `uniform` input has no batch axes."""
    one = tape.add(ca.OP_CONST, (), 1.0)
    numbers = _entries_of(tape, uniform)
    positives = 1 + (0 if uniform is None else input_sizes[uniform])
    jobs = {
        node: _with_coefficients(job, numbers, one, positives)
        for node, job in _jobs(tape, one).items()
    }
    batches = _batches(jobs, width)
    roots = [node for output in tape.outputs for node in output]
    read = {one, *roots, *(operand for job in jobs.values() for operand in job.operands)}
    constants = sorted(node for node in read if tape.nodes[node].op == ca.OP_CONST)
    inputs = [
        {node: entry for node, entry in _entries_of(tape, i).items() if node in read}
        for i in range(len(input_sizes))
    ]
    row, rows = _allocate([*chain(*inputs, constants)], batches, jobs, roots, width)
    kinds = list(dict.fromkeys(jobs[batch[0]].kind for batch in batches))

    def instruction(batch: list[int]) -> Instruction:
        padded = [jobs[node] for node in batch]
        padded += [_Job(kind=padded[0].kind, operands=())] * (width - len(batch))
        operands = [(*job.operands, one, one, one, one)[:4] for job in padded]
        return Instruction(
            kind=kinds.index(padded[0].kind),
            start=row[batch[0]],
            operands=[tuple(row[node] for node in nodes) for nodes in operands],
            coefficients=[job.coefficients for job in padded],
        )

    return Program(
        kinds=kinds,
        instructions=list(map(instruction, batches)),
        entries=[list(entries.values()) for entries in inputs],
        constants=[tape.nodes[node].payload for node in constants],
        rows=rows,
        outputs=[[row[node] for node in output] for output in tape.outputs],
    )


def _allocate(
    given: list[int], batches: list[list[int]], jobs: dict[int, _Job], roots: list[int], width: int
) -> tuple[dict[int, int], int]:
    """Each node's row, and the number of rows. A batch's rows are free after their last reader."""
    last_read = {
        operand: time
        for time, batch in enumerate(batches)
        for node in batch
        for operand in jobs[node].operands
    }
    last_read |= dict.fromkeys(roots, len(batches))
    row = {node: i for i, node in enumerate(given)}
    rows = len(row)
    free: list[int] = []
    released = defaultdict(list)
    for time, batch in enumerate(batches):
        start = free.pop() if free else rows
        rows = max(rows, start + width)
        row.update(zip(batch, range(start, start + width), strict=False))
        released[max(last_read[node] for node in batch)].append(start)
        free += released.pop(time, [])
    return row, rows


def _entries_of(tape: Tape, argument: int | None) -> dict[int, int]:
    """The entry that each node of one input reads."""
    inputs = ((i, node.payload) for i, node in enumerate(tape.nodes) if node.op == ca.OP_INPUT)
    return {position: entry for position, (which, entry) in inputs if which == argument}


def _with_coefficients(job: _Job, numbers: dict[int, int], one: int, positives: int) -> _Job:
    """With the sign, and a factor of each product that is one of the `numbers`, taken out."""
    if job.kind.op != PRODUCTS:
        return job
    operands, coefficients = list(job.operands), [0, 0]
    for term in (0, 1):
        for place in (2 * term, 2 * term + 1):
            if operands[place] in numbers and not coefficients[term]:
                coefficients[term], operands[place] = 1 + numbers[operands[place]], one
    second = coefficients[1] + positives * (job.sign < 0)
    return job._replace(operands=tuple(operands), coefficients=(coefficients[0], second))


def _jobs(tape: Tape, one: int) -> dict[int, _Job]:
    """What to compute for each node that is not merged into its only reader."""
    roots = [node for output in tape.outputs for node in output]
    needed = tape.needed(roots)
    readers = Counter(roots + [o for node in needed for o in set(tape.nodes[node].operands)])
    two, minus_one, zero = (tape.add(ca.OP_CONST, (), value) for value in (2.0, -1.0, -0.0))

    def factors(position: int) -> tuple[int, int]:
        op, operands, _ = tape.nodes[position]
        return operands[0], {ca.OP_TWICE: two, ca.OP_NEG: minus_one}.get(op, operands[-1])

    def term(position: int) -> tuple[int, int]:
        merges = tape.nodes[position].op in _PRODUCT_OPS and readers[position] == 1
        return factors(position) if merges else (position, one)

    jobs, wanted, moving = {}, set(roots), set(roots)
    for position in reversed(needed):
        op, operands, payload = tape.nodes[position]
        if position not in wanted or not operands:
            continue
        stops_gradient = position not in moving
        products = Kind(op=PRODUCTS, table=None, stops_gradient=stops_gradient)
        if op in (ca.OP_ADD, ca.OP_SUB):
            terms = (*term(operands[0]), *term(operands[1]))
            job = _Job(kind=products, operands=terms, sign=1 if op == ca.OP_ADD else -1)
        elif op in _PRODUCT_OPS:
            job = _Job(kind=products, operands=(*factors(position), zero, one))
        else:
            job = _Job(kind=products._replace(op=op, table=payload), operands=operands)
        jobs[position] = job
        wanted.update(job.operands)
        if not stops_gradient and op != ca.OP_CALL and not OPERATIONS[op].truth:
            moving.update(job.operands[OPERATIONS[op].conditions :])
    return jobs


def _batches(jobs: dict[int, _Job], width: int) -> list[list[int]]:
    """Batches of one kind, the longest chains first, which keeps the later batches full."""
    readers, waiting, depth = defaultdict(list), {}, dict.fromkeys(jobs, 0)
    for node in sorted(jobs, reverse=True):
        sources = [o for o in set(jobs[node].operands) if o in jobs]
        waiting[node] = len(sources)
        for source in sources:
            readers[source].append(node)
            depth[source] = max(depth[source], depth[node] + 1)

    ready: dict[Kind, list[tuple[int, int]]] = defaultdict(list)
    fresh = [node for node in jobs if not waiting[node]]
    batches: list[list[int]] = []
    while True:
        for node in fresh:
            heapq.heappush(ready[jobs[node].kind], (-depth[node], node))
        heaps = [heap for heap in ready.values() if heap]
        if not heaps:
            return batches
        heap = min(heaps, key=lambda heap: heap[0])
        batches.append([heapq.heappop(heap)[1] for _ in range(min(width, len(heap)))])
        fresh = []
        for reader in (reader for node in batches[-1] for reader in readers[node]):
            waiting[reader] -= 1
            if not waiting[reader]:
                fresh.append(reader)
