"""What turns one of JAX's primitives into instructions."""

from collections.abc import Callable
from typing import Any, NamedTuple

from svddp.codegen.interpreter.builder import Builder
from svddp.codegen.interpreter.instructions import Shape, View


class Application(NamedTuple):
    """A primitive's operands, the shapes of its results, and JAX's parameters of it."""

    operands: list[View]
    shapes: tuple[Shape, ...]
    options: dict[str, Any]

    @property
    def shape(self) -> Shape:
        """That of the only result."""
        return self.shapes[0]


Rule = Callable[[Builder, Application], View | list[View]]
