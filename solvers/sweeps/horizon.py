"""Annotations for the fields of records whose first axis grows with the horizon.

With them the engine is traced once, for all horizons.
"""

from enum import Enum, auto
from typing import Annotated, TypeVar

import jax

from svddp.model.graph import Values
from svddp.solvers.sweeps.array_types import (
    Tree,
)

_Array = TypeVar("_Array")


class Growth(Enum):
    """What one more step adds to the first axis."""

    NOTHING = auto()
    ONE = auto()
    # The constraints of a step: see `newton`.
    ENTRIES = auto()


ByStep = Annotated[_Array, Growth.ONE]
ByEntry = Annotated[_Array, Growth.ENTRIES]


def growth_of_leaves(tree: Tree) -> list[Growth]:
    """For each array of a tree of records and tuples."""
    if isinstance(tree, Values):
        return [Growth.NOTHING, Growth.ONE]
    if not isinstance(tree, tuple):
        return [Growth.NOTHING] * len(jax.tree.leaves(tree))
    hints = getattr(type(tree), "__annotations__", {})
    annotations = [getattr(hint, "__metadata__", ()) for hint in hints.values()] or [()] * len(tree)
    return [
        growth
        for part, annotation in zip(tree, annotations, strict=True)
        if part is not None
        for growth in annotation or growth_of_leaves(part)
    ]
