"""A function of flat arrays, ready for either emitter."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from svddp.model.expressions.tape import Tape
from svddp.model.support.errors import ModelError

MAX_OPERATIONS = 400_000


@dataclass(frozen=True, eq=False)
class Routine:
    """All names are ours, so they are safe in code. Each output holds its nonzeros."""

    name: str
    inputs: dict[str, int]
    outputs: dict[str, int]
    tape: Tape

    @classmethod
    def of(cls, name: str, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX]) -> "Routine":
        require_size(name, ca.vertcat(*[ca.vec(output) for output in outputs.values()]))
        return cls(
            name,
            {key: symbol.nnz() for key, symbol in inputs.items()},
            {key: output.nnz() for key, output in outputs.items()},
            Tape.record(list(inputs.values()), list(outputs.values())),
        )

    def only(self, output: str) -> "Routine":
        """The part that computes one output."""
        tape = copy.copy(self.tape)
        tape.outputs = [tape.outputs[list(self.outputs).index(output)]]
        return Routine(
            name=f"{self.name}_{output}",
            inputs=self.inputs,
            outputs={output: self.outputs[output]},
            tape=tape,
        )


def require_size(what: str, expression: ca.SX, copies: int = 1) -> None:
    """Refuse a graph that would take too long to compile, were there `copies` of it."""
    operations = ca.n_nodes(expression) * copies
    if operations > MAX_OPERATIONS:
        raise ModelError(
            f"{what.replace('_', ' ')} would take about {operations:,} operations, past the limit "
            f"of {MAX_OPERATIONS:,}. Use integrator='semi_implicit', add_robot or p.mechanics in "
            "place of an inverse, second_order=False, or p.step_function for a model that is "
            "mostly matrix products"
        )
