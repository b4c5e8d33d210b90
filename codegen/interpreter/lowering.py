"""From a trace to instructions for one horizon: the equations in turn, loops and branches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from svddp.codegen.interpreter import arithmetic, indexing
from svddp.codegen.interpreter.builder import Builder
from svddp.codegen.interpreter.instructions import Instruction, Op, View
from svddp.codegen.interpreter.rule import Application, Rule
from svddp.codegen.interpreter.trace import Atom, Equation, Trace, UnsupportedError, at_horizon

_NOT_WANTED = -1


class Lowering:
    """Adds the instructions of traces to `builder`."""

    def __init__(self, builder: Builder, horizon: int) -> None:
        self._builder, self._horizon = builder, horizon
        self._variables: dict[int, View] = {}
        self._rules: dict[str, Rule] = {
            **arithmetic.RULES,
            **indexing.RULES,
            "while": self._while,
            "scan": self._scan,
            "cond": self._cond,
            "sweep": _sweep,
        }

    def call(self, trace: Trace, arguments: Sequence[View]) -> list[View]:
        """The results of `trace` for these arguments."""
        self._variables.update(zip(trace.inputs, arguments, strict=True))
        for equation in trace.equations:
            if equation.primitive not in self._rules:
                raise UnsupportedError(f"the primitive {equation.primitive}")
            results = self._rules[equation.primitive](self._builder, self._applied(equation))
            if isinstance(results, View):
                results = [results]
            self._variables.update(zip(equation.outputs, results, strict=True))
        return self._views(trace.outputs)

    def _views(self, atoms: Sequence[Atom]) -> list[View]:
        variables, constant = self._variables, self._builder.constant
        return [variables[atom] if isinstance(atom, int) else constant(atom) for atom in atoms]

    def _applied(self, equation: Equation) -> Application:
        shapes, options = equation.shapes, equation.options
        if equation.grows:
            shapes = at_horizon(shapes, self._horizon)
            options = {name: at_horizon(value, self._horizon) for name, value in options.items()}
        return Application(operands=self._views(equation.inputs), shapes=shapes, options=options)

    def _while(self, builder: Builder, given: Application) -> list[View]:
        options = given.options
        of_condition, rest = _cut(given.operands, options["cond_nconsts"])
        of_body, first = _cut(rest, options["body_nconsts"])
        carried = [builder.copy_of(view) for view in first]
        with _loop(builder) as end:
            (goes_on,) = self.call(options["cond_jaxpr"], of_condition + carried)
            _jump_unless(builder, goes_on, end)
            _carry_on(builder, carried, self.call(options["body_jaxpr"], of_body + carried))
        return carried

    def _scan(self, builder: Builder, given: Application) -> list[View]:
        """Only as `fori_loop` uses it, with nothing read or collected at each iteration."""
        options = given.options
        constants, first = _cut(given.operands, options["num_consts"])
        if not len(first) == options["num_carry"] == len(given.shapes):
            raise UnsupportedError("a scan over arrays")
        left = builder.copy_of(builder.constant(options["length"]))
        carried = [builder.copy_of(view) for view in first]
        with _loop(builder) as end:
            _jump_unless(builder, left, end)
            following = self.call(options["jaxpr"], constants + carried)
            fewer = builder.elementwise(Op.SUBTRACT, left, builder.constant(1))
            _carry_on(builder, [left, *carried], [fewer, *following])
        return carried

    def _cond(self, builder: Builder, given: Application) -> list[View]:
        which, *operands = given.operands
        results = [builder.new(shape) for shape in given.shapes]
        end = builder.label()
        branches = given.options["branches"]
        for index, branch in enumerate(branches):
            following = builder.label()
            with builder.scope():
                if index < len(branches) - 1:
                    is_chosen = builder.elementwise(Op.EQUAL, which, builder.constant(index))
                    _jump_unless(builder, is_chosen, following)
                for result, value in zip(results, self.call(branch, operands), strict=True):
                    builder.assign(result, value)
            builder.emit(Instruction(Op.JUMP, (end,)))
            builder.emit(Instruction(Op.LABEL, (following,)))
        builder.emit(Instruction(Op.LABEL, (end,)))
        return results


def _cut(views: list[View], count: int) -> tuple[list[View], list[View]]:
    return views[:count], views[count:]


@contextmanager
def _loop(builder: Builder) -> Iterator[int]:
    """Repeats what is emitted inside, and gives the label that leaves the loop."""
    top, end = builder.label(), builder.label()
    builder.emit(Instruction(Op.LABEL, (top,)))
    with builder.scope():
        yield end
    builder.emit(Instruction(Op.JUMP, (top,)))
    builder.emit(Instruction(Op.LABEL, (end,)))


def _jump_unless(builder: Builder, condition: View, label: int) -> None:
    builder.emit(Instruction(Op.JUMP_UNLESS, (label, condition), reads=(condition.buffer,)))


def _carry_on(builder: Builder, carried: list[View], following: list[View]) -> None:
    """Replace all of `carried` at once, though a new value may be the old one of another."""
    buffers = {view.buffer for view in carried}
    changes = [
        (old, builder.copy_of(new) if new.buffer in buffers else new)
        for old, new in zip(carried, following, strict=True)
        if new != old
    ]
    for old, new in changes:
        builder.assign(old, new)


def _sweep(builder: Builder, given: Application) -> list[View]:
    """A call of the problem's own code: see `sweep_call`."""
    inputs = [builder.contiguous(operand) for operand in given.operands]
    results = [builder.new(shape) for shape in given.shapes]
    updated = []
    for argument, result in given.options["reuse"]:
        inputs[argument] = results[result] = builder.copy_of(given.operands[argument])
        updated.append(results[result].buffer)
    addresses = [view if view.size else _NOT_WANTED for view in [*inputs, *results]]
    instruction = Instruction(
        op=Op.SWEEP,
        words=(given.options["sweep"], *given.options["size"], len(addresses), *addresses),
        reads=tuple(view.buffer for view in inputs if view.size),
        defines=tuple(view.buffer for view in results if view.buffer not in updated),
        updates=tuple(updated),
    )
    builder.emit(instruction)
    return results
