"""Running a CasADi function's instructions one by one on SX inputs."""

from collections.abc import Callable, Sequence

import casadi as ca

from svddp.model.expressions.indexing import nonzeros
from svddp.model.translation import mx_nodes

# Gives the SX function that takes the place of one that is called.
Expand = Callable[[ca.Function], ca.Function]


def replay_sx(function: ca.Function, inputs: list[ca.SX], expand: Expand) -> list[ca.SX]:
    calls = calls_in(function)
    arguments = [argument.nonzeros() for argument in inputs]
    results = [[ca.SX(0)] * function.nnz_out(i) for i in range(function.n_out())]
    work: dict[int, ca.SX] = {}
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        reads = function.instruction_input(k)
        writes = function.instruction_output(k)
        if op == ca.OP_INPUT:
            work[writes[0]] = arguments[reads[0]][reads[1]]
        elif op == ca.OP_OUTPUT:
            results[writes[0]][writes[1]] = work[reads[0]]
        elif op == ca.OP_CONST:
            work[writes[0]] = ca.SX(function.instruction_constant(k))
        elif op == ca.OP_CALL:
            values = _call_on_nonzeros(expand(calls[k]), [work[read] for read in reads])
            work.update(zip(writes, values, strict=True))
        elif len(reads) == 1:
            work[writes[0]] = ca.SX.unary(op, work[reads[0]])
        else:
            work[writes[0]] = ca.SX.binary(op, work[reads[0]], work[reads[1]])
    return [_filled(function.sparsity_out(i), parts) for i, parts in enumerate(results)]


def replay_mx(function: ca.Function, inputs: list[ca.SX], expand: Expand) -> list[ca.SX]:
    arguments = [nonzeros(argument) for argument in inputs]
    results = [ca.SX.zeros(function.nnz_out(i)) for i in range(function.n_out())]
    work: dict[int, ca.SX] = {}
    for k in range(function.n_instructions()):
        node = function.instruction_MX(k)
        reads = function.instruction_input(k)
        writes = function.instruction_output(k)
        if node.op() == ca.OP_INPUT:
            index, start = node.info()["ind"], node.info()["offset"]
            segment = arguments[index][start : start + node.nnz(), 0]
            work[writes[0]] = _filled(node.sparsity(), [segment])
            continue
        operands = [
            with_sparsity(work[read], node.dep(i).sparsity())
            if read >= 0
            else ca.SX.zeros(node.dep(i).sparsity())
            for i, read in enumerate(reads)
        ]
        if node.op() == ca.OP_OUTPUT:
            index, start = node.info()["ind"], node.info()["offset"]
            results[index][start : start + operands[0].nnz(), 0] = nonzeros(operands[0])
        elif node.is_call():
            values = expand(node.which_function()).call(operands)
            work.update(zip(writes, values, strict=True))
        else:
            work.update(zip(writes, mx_nodes.evaluate(node, operands), strict=True))
    return [_filled(function.sparsity_out(i), [column]) for i, column in enumerate(results)]


def calls_in(function: ca.Function) -> dict[int, ca.Function]:
    """The functions that an SX function calls, by instruction."""
    instructions = function.instructions_sx()
    return {
        k: instructions[k].which_function()
        for k in range(function.n_instructions())
        if function.instruction_id(k) == ca.OP_CALL
    }


def _call_on_nonzeros(function: ca.Function, entries: list[ca.SX]) -> list[ca.SX]:
    arguments, start = [], 0
    for i in range(function.n_in()):
        stop = start + function.nnz_in(i)
        arguments.append(_filled(function.sparsity_in(i), entries[start:stop]))
        start = stop
    return [entry for result in function.call(arguments) for entry in result.nonzeros()]


def _filled(sparsity: ca.Sparsity, parts: Sequence[ca.SX]) -> ca.SX:
    return ca.SX(sparsity, ca.vertcat(*parts)) if sparsity.nnz() else ca.SX(sparsity)


def with_sparsity(value: ca.SX, sparsity: ca.Sparsity) -> ca.SX:
    if value.sparsity() == sparsity:
        return value
    if sparsity.nnz() == 0:
        return ca.SX(sparsity)
    return ca.project(ca.reshape(value, sparsity.shape), sparsity)
