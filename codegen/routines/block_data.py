"""The numbers that the constraint blocks loop over, kept after the problem's own parameters."""

from functools import cached_property

import casadi as ca
import numpy as np

from svddp.codegen.routines.blocks import Block
from svddp.model.graph import Graph, Values


class BlockData:
    """`fixed` and `staged` are the graph's, with the data of each stored block appended."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.fixed, self.staged = graph, graph.fixed, graph.staged
        self._last: tuple[Values, Values] | None = None

    def store(self, block: Block) -> tuple[bool, int]:
        """Append a block's data: whether it is per step, and where it starts."""
        data = ca.vec(block.data)
        if ca.depends_on(data, self._graph.staged):
            start, self.staged = self.staged.numel(), ca.vertcat(self.staged, data)
            return True, start
        start, self.fixed = self.fixed.numel(), ca.vertcat(self.fixed, data)
        return False, start

    def extend(self, values: Values) -> Values:
        """`values` with the data of all blocks appended, which is what the routines read."""
        last = self._last
        if last is None or last[0] is not values:
            last = self._last = values, self._evaluate(values)
        return last[1]

    def _evaluate(self, values: Values) -> Values:
        fixed_data, staged_data = self._functions
        fixed, staged = values
        if self.staged.numel() > staged.shape[1]:
            staged = np.ascontiguousarray(staged_data(fixed, staged.T).full().T)
        if self.fixed.numel() > len(fixed):
            fixed = fixed_data.call([fixed])[0].full().ravel()
        return Values(fixed, staged)

    @cached_property
    def _functions(self) -> tuple[ca.Function, ca.Function]:
        graph = self._graph
        staged = ca.Function("staged", [graph.fixed, graph.staged], [self.staged])
        return ca.Function("fixed", [graph.fixed], [self.fixed]), staged.map(graph.horizon + 1)
