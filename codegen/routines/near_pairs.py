"""Rows that a search for near pairs fills, as one block whose routines loop over the pairs.

The block's features are the rows' inputs, and then the `first` and the `second` of each row's
pair. The search writes those last ones, which have no derivative, so it runs once for each point
and the block's routines only read it. Both back ends write those routines by hand, round the
generated ones for a single pair.
"""

from functools import cached_property

import casadi as ca

from svddp.codegen.routines.products import Products
from svddp.codegen.routines.routine import Routine
from svddp.model.collisions.swept_rows import SweptRows

# Rows are scaled by this share of the most that the joints could change them. Their own slopes
# will not do, since a row is flat until a pair comes near.
_TYPICAL_LEVER = 0.25


class PairRoutines:
    """What both stages share of one search. Derivatives are by the two postures.

    Attributes:
        value, gradient, hessian: Of one row, from its inputs `y` and its `record`.
        motion: `SweptRows.motion`.
        rows, sums, products: The names and sizes of the block's routines.
    """

    def __init__(self, name: str, form: SweptRows) -> None:
        self.name, self.form = name, form
        self.width, self.variables = len(form.slots), 2 * form.joints
        self.features = form.inputs.numel() + 2 * self.width
        postures, inputs = form.inputs[: self.variables], {"y": form.inputs, "record": form.record}
        hessian, gradient = ca.hessian(form.residual, postures)
        lower = ca.cse(ca.project(ca.tril(hessian), ca.Sparsity.lower(self.variables)))
        self.value = Routine.of(f"{name}_value", inputs, {"value": form.residual})
        self.gradient = Routine.of(f"{name}_slope", inputs, {"slope": ca.densify(ca.cse(gradient))})
        self.hessian = Routine.of(f"{name}_bend", inputs, {"bend": lower})
        at = {"y": form.inputs, "share": form.share}
        self.motion = Routine.of(f"{name}_motion", at, {"motion": form.motion})

        self.rows = self._of_block("rows", rows=self.width)
        self.sums = self._of_block("sums", gradient=self.features, hessian=lower.nnz())
        self.products = Products(
            forward=self._of_block("forward", change=self.width, reach=self.width),
            reverse=self._of_block("reverse", gradient=self.features),
        )

    @property
    def generated(self) -> list[Routine]:
        return [self.value, self.gradient, self.hessian, self.motion]

    @cached_property
    def pattern(self) -> ca.Sparsity:
        """Of the block's Hessian by its features."""
        rest = self.features - self.variables
        return ca.diagcat(ca.Sparsity.lower(self.variables), ca.Sparsity(rest, rest))

    @cached_property
    def levers(self) -> list[float]:
        """The slope by each variable that the rows are scaled by."""
        return (_TYPICAL_LEVER * self.form.model.levers).tolist() * 2

    def _of_block(self, name: str, **outputs: int) -> Routine:
        """Its tape only tells how much work it is."""
        return Routine(
            name=f"{self.name}_{name}",
            inputs={"y": self.features},
            outputs=outputs,
            tape=self.hessian.tape,
        )
