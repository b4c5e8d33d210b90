"""What a built-in robot must say about itself for scenarios, plots and judging."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from svddp.model import Problem
from svddp.model.support.checks import Array


class Setup(NamedTuple):
    """One problem's numbers."""

    horizon: int
    dt: float
    goal: Array
    obstacles: Array


@dataclass(frozen=True)
class System:
    """A built-in robot, from which scenarios make their problems.

    Attributes:
        states: The meaning of each number in a scenario's `start`.
        goal: The meaning of each number in its `goal`.
        obstacle: The meaning of each number in an obstacle; the radius is last.
        problem: Builds the problem, with the parameters "goal" and "obstacles".
        position: The point that must reach the goal, for states of shape (steps, nx).
        plane: The two entries of a position that plots show.
        rest: The controls that hold a state still, if not zero.
        body: The lines that draw the robot in one state, each of shape (points, 2 or 3).
        side_view: Whether an animation shows the body from the side as well.
    """

    states: tuple[str, ...]
    goal: tuple[str, ...]
    obstacle: tuple[str, ...]
    problem: Callable[[Setup], Problem]
    position: Callable[[Array], Array]
    plane: tuple[int, int] = (0, 1)
    rest: Callable[[Array], Array] | None = None
    body: Callable[[Array], list[Array]] | None = None
    side_view: bool = False


def avoid_circles(p: Problem, points: ca.SX, setup: Setup, thickness: float = 0.0) -> None:
    """Keep the columns of `points` at least `thickness` outside the obstacles."""
    if len(setup.obstacles):
        circles = p.parameter("obstacles", setup.obstacles)
        squares = [
            ca.sum2((circles[:, :-1] - ca.repmat(point.T, circles.size1(), 1)) ** 2)
            for point in ca.horzsplit(points)
        ]
        p.constraint([s >= (circles[:, -1] + thickness) ** 2 for s in squares], name="obstacles")
