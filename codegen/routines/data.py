"""What the routines read beside the problem's parameters: its numbers, and the blocks' data."""

from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import casadi as ca
import numpy as np

from svddp.codegen.routines.blocks import Block
from svddp.codegen.routines.numbers import Lifted, lifted_expressions
from svddp.codegen.routines.routine import Routine
from svddp.model.graph import Graph, Values


class Data:
    """The graph's `fixed` and `staged`, with more entries appended.

    `fixed` has a symbol for each entry so far, and `staged` an expression.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph, self.fixed, self.staged = graph, graph.fixed, graph.staged
        self._numbers: dict[int, float] = {}
        # The entries of `fixed` that are worked out from the others, and how.
        self._derived_entries: list[int] = []
        self._derived = ca.SX(0, 1)
        self._last: tuple[Values, Values] | None = None

    def lift(self, column: ca.SX, z: ca.SX) -> ca.SX:
        """The dense `column`, with new entries of `fixed` in place of its numbers."""
        lifted, symbols, numbers = lifted_expressions(column, z, self.fixed, self._graph.staged)
        self._append(symbols, numbers)
        return lifted

    def lift_each(self, columns: list[ca.SX], z: ca.SX) -> list[ca.SX]:
        """The same for several columns, which keep what they have in common."""
        ends = list(accumulate((column.numel() for column in columns), initial=0))
        return list(ca.vertsplit(self.lift(ca.densify(ca.vertcat(*columns)), z), ends))

    def fold(self, routine: Routine) -> Routine:
        """A stage's `routine`, with a new entry for each part that depends on numbers alone."""
        lifted = Lifted(routine.tape, self.fixed.numel(), self._numbers)
        self._append(ca.SX.sym("number", len(lifted.numbers)), lifted.numbers)
        inputs = routine.inputs | {"fixed": self.fixed.numel()}
        return replace(routine, inputs=inputs, tape=lifted.tape)

    def store(self, block: Block) -> tuple[bool, int]:
        """Append a block's data: whether it is per step, and where it starts."""
        data = ca.vec(block.data)
        if ca.depends_on(data, self._graph.staged):
            start, self.staged = self.staged.numel(), ca.vertcat(self.staged, data)
            return True, start
        start, self._derived = self.fixed.numel(), ca.vertcat(self._derived, data)
        self._derived_entries += range(start, start + data.numel())
        self.fixed = ca.vertcat(self.fixed, ca.SX.sym("data", data.numel()))
        return False, start

    def store_numbers(self, numbers: list[float]) -> int:
        """Append `numbers` to `fixed`, and return where they start."""
        start = self.fixed.numel()
        self._append(ca.SX.sym("number", len(numbers)), numbers)
        return start

    def extend(self, values: Values) -> Values:
        """`values` with all entries appended, which is what the routines read."""
        last = self._last
        if last is None or last[0] is not values:
            last = self._last = values, self._evaluate(values)
        return last[1]

    @property
    def derived(self) -> tuple[list[int], ca.SX]:
        """The entries of `fixed` that are worked out from the others, and their expressions."""
        return self._derived_entries, self._derived

    def _append(self, symbols: ca.SX, numbers: list[float]) -> None:
        self._numbers.update(enumerate(numbers, self.fixed.numel()))
        self.fixed = ca.vertcat(self.fixed, symbols)

    def _evaluate(self, values: Values) -> Values:
        fixed, staged = self._without_parameters.copy(), values.staged
        fixed[: len(values.fixed)] = values.fixed
        last = self._last
        # From one step of MPC to the next, often only the time changes.
        if last is not None and np.array_equal(last[0].fixed, values.fixed):
            fixed = last[1].fixed
        elif self._varies:
            fixed[self._derived_entries] = self._derived_function.call([fixed])[0].full().ravel()
        if self.staged.numel() > staged.shape[1]:
            staged = np.ascontiguousarray(self._staged_function(fixed, staged.T).full().T)
        return Values(fixed, staged)

    @cached_property
    def _without_parameters(self) -> np.ndarray:
        fixed = np.zeros(self.fixed.numel())
        fixed[list(self._numbers)] = list(self._numbers.values())
        fixed[self._derived_entries] = self._derived_function.call([fixed])[0].full().ravel()
        return fixed

    @cached_property
    def _varies(self) -> bool:
        return bool(ca.depends_on(self._derived, self._graph.fixed))

    @cached_property
    def _derived_function(self) -> ca.Function:
        return ca.Function("derived", [self.fixed], [self._derived])

    @cached_property
    def _staged_function(self) -> ca.Function:
        function = ca.Function("staged", [self.fixed, self._graph.staged], [self.staged])
        return function.map(self._graph.horizon + 1)
