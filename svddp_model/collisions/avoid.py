"""Keeping a robot in a problem clear of itself and of a scene that is given as a parameter."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.collisions.swept_rows import SweptRows
from svddp.model.geometry.scene import COLUMNS, scene_table
from svddp.model.geometry.shapes import Shape, entries_of, sizes_of
from svddp.model.graph import SearchedRows
from svddp.model.problem import Problem, statement_of
from svddp.model.relations import Constraint, Row
from svddp.model.robots.robot import Robot
from svddp.model.statement import Statement
from svddp.model.support.aliases import (
    Expression,
)
from svddp.model.support.checks import Array, number_array, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.translation.symbols import Twin
from svddp.model.variables import Parameter, entry_names

_MOST_CAPACITY = 100_000


def avoid_collisions(
    problem: Problem,
    robot: Robot,
    q: Expression,
    name: str = "scene",
    margin: Expression = 0,
    *,
    obstacles: Iterable[Shape] = (),
    capacity: int = 1024,
) -> None:
    """Keep `robot` clear of itself and of the shapes in `parameters={name: [...]}`.

    That holds all along the straight line in `q` from each step to the next. Another scene, with
    other shapes or more of them, compiles nothing.

    Args:
        q: The robot's coordinates, in the problem's states.
        name: Of the parameter and of the constraint. Several robots may share one scene.
        margin: The distance to keep from the scene, in metres: a number or a parameter.
        obstacles: The scene of a solve that is given none.
        capacity: The most obstacles that a scene may have.
    """
    statement = statement_of(problem)
    model = SphereModel(robot)
    convert = statement.symbols.convert
    posture = entries_of(convert, "q", q, robot.nq)
    distance = sizes_of(convert, "margin", margin, 1)
    _require_posture_of_states(statement, posture)
    if ca.depends_on(distance, ca.vertcat(statement.carried, statement.acting)):
        raise ModelError(f"margin must be a number or a parameter, not {margin}")
    avoidance = _Avoidance(
        model=model,
        scene=_scene_parameter(statement, name, obstacles, capacity),
        watched=posture,
        margin=distance,
        number=len(statement.constraints),
    )
    columns = len(avoidance.swept.slots)
    statement.constraints.append(
        Constraint(key=name, columns=columns, terminal=False, involves_control=False)
    )
    statement.searches.append(avoidance)


def _require_posture_of_states(statement: Statement, posture: ca.SX) -> None:
    if control := statement.acting_in(posture):
        raise ModelError(f"q uses {control}, but avoid_collisions needs it in states")
    if not ca.depends_on(posture, statement.carried):
        raise ModelError("q depends on no state, so nothing could keep the robot clear")


@dataclass(frozen=True, eq=False)
class SceneParameter(Parameter):
    """Its value is a list of shapes, or the numbers that those are packed into."""

    def pack(self, value: object, horizon: int) -> Array:
        if isinstance(value, np.ndarray) and value.shape == (self.size,):
            return number_array(f"parameter {self.name!r}", value)
        return _packed(self.name, value, self.size)


def _packed(name: str, shapes: object, size: int) -> Array:
    table = scene_table(shapes, f"parameter {name!r}: obstacle")
    numbers = np.zeros(size)
    if table.size >= size:
        raise ModelError(
            f"parameter {name!r} has {len(table):,} obstacles, but room for {size // COLUMNS:,}: "
            "raise capacity= in avoid_collisions"
        )
    numbers[0] = len(table)
    numbers[1 : 1 + table.size] = table.ravel()
    return numbers


def _scene_parameter(statement: Statement, name: str, shapes: object, capacity: int) -> Parameter:
    if not isinstance(name, str):
        raise ModelError(f"name must be text, not {name!r:.60}; obstacles go in parameters=")
    size = 1 + COLUMNS * whole_number("capacity", capacity, 1, _MOST_CAPACITY)
    default = _packed(name, shapes, size)
    for earlier in statement.declared:
        if earlier.name != name:
            continue
        if not isinstance(earlier, SceneParameter):
            raise ModelError(f"the name {name!r} is declared twice: choose another with name=")
        if default.any() or size > earlier.size:
            raise ModelError(
                f"the scene {name!r} has its obstacles and capacity from its first use"
            )
        return earlier
    symbol = ca.SX.sym(name, size)
    statement.symbols.register([Twin(name=name, symbol=symbol, given=name)])
    statement.parameters.append(
        SceneParameter(name=name, symbol=symbol, given=name, default=default, per_step=False)
    )
    return statement.parameters[-1]


@dataclass(frozen=True, eq=False)
class _Avoidance:
    """A `Search` of the statement. `number` is its constraint's."""

    model: SphereModel
    scene: Parameter
    watched: ca.SX
    margin: ca.SX
    number: int

    def __getstate__(self) -> dict[str, object]:
        # CasADi cannot copy a callback.
        return {key: value for key, value in vars(self).items() if key != "swept"}

    @cached_property
    def swept(self) -> SweptRows:
        return SweptRows(self.model)

    @property
    def names(self) -> list[str]:
        return entry_names(f"previous posture in {self.scene.name}", self.watched.numel())

    def inputs(self, previous: ca.SX) -> ca.SX:
        return ca.vertcat(previous, self.watched, self.margin)

    def rows(self, inputs: ca.SX) -> SearchedRows:
        residuals = self.swept.residuals(inputs, self.scene.symbol).nonzeros()
        rows = tuple(
            Row(
                name=f"constraint {self.scene.name!r} (clear of {_against(slot.kind.is_scene)})",
                residual=residual,
                equality=False,
                skips_start=True,
                place=(self.number, column),
            )
            for column, (slot, residual) in enumerate(zip(self.swept.slots, residuals, strict=True))
        )
        return SearchedRows(rows=rows, inputs=inputs, scene=self.scene.symbol, form=self.swept)


def _against(is_scene: bool) -> str:
    return "the obstacles" if is_scene else "the robot itself"
