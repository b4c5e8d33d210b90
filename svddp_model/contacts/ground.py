"""The ground's surface, and the forces that its friction allows."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from svddp.model import reading
from svddp.model.statement import Statement
from svddp.model.support.errors import ModelError

Terrain = Callable[[ca.SX, ca.SX], ca.SX | float]
# The cone is a pyramid inside Coulomb's. Linear rows stay met along a Newton step, where a round
# cone is left far behind near its tip. Eight faces keep cos(pi / 8) = 92 % of the friction.
_FACES = 8


@dataclass(frozen=True, eq=False)
class Ground:
    """The surface z = `height`, which is an expression in the symbols `place` and in parameters."""

    place: ca.SX
    height: ca.SX
    friction: ca.SX

    @classmethod
    def read(
        cls, statement: Statement, ground: float | ca.SX | Terrain, friction: float | ca.SX
    ) -> "Ground":
        place = ca.SX.sym("place", 2)
        if callable(ground) and not isinstance(ground, ca.SX):
            height = _terrain_height(ground, place)
        else:
            height = reading.expression(statement, ground, "ground")
        if height.numel() != 1:
            raise ModelError(f"ground must give one height, but has shape {height.shape}")
        coefficient = reading.setting(statement, friction, "friction")
        return cls(place=place, height=height, friction=coefficient)

    def gap(self, position: ca.SX) -> ca.SX:
        """How far `position` is above the ground."""
        return position[2] - self._at(position, self.height)

    def cone(self, position: ca.SX, force: ca.SX) -> ca.SX:
        """Relations that hold if the ground at `position` can push with `force`."""
        slope = self._at(position, ca.densify(ca.gradient(self.height, self.place)))
        normal, forward = _unit(ca.vertcat(-slope, 1)), _unit(ca.vertcat(1, 0, slope[0]))
        along, across = ca.dot(forward, force), ca.dot(ca.cross(normal, forward), force)
        # The edges lie along the axes, so a push straight ahead or sideways has all the friction.
        angles = (2 * np.arange(_FACES) + 1) * np.pi / _FACES
        grip = np.cos(np.pi / _FACES) * self.friction * ca.dot(normal, force)
        return ca.DM(np.cos(angles)) * along + ca.DM(np.sin(angles)) * across <= grip

    def _at(self, position: ca.SX, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.place, position[:2])


def _terrain_height(terrain: Terrain, place: ca.SX) -> ca.SX:
    advice = "write it with CasADi's functions, such as casadi.sin and casadi.if_else"
    try:
        height = ca.SX(terrain(place[0], place[1]))
    except (RuntimeError, TypeError, NotImplementedError) as error:
        raise ModelError(f"ground(x, y) does not take symbols: {advice}") from error
    if height.is_constant() and not height.is_regular():
        raise ModelError(f"ground(x, y) gives {height}: {advice}")
    return height


def _unit(vector: ca.SX) -> ca.SX:
    return vector / ca.norm_2(vector)
