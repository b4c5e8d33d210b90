"""What a built-in robot must say about itself for scenarios, plots and judging."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from svddp.model import Problem
from svddp.model.checks import Array


class Setup(NamedTuple):
    """One problem's numbers. `margin` is added to every obstacle's radius."""

    horizon: int
    dt: float
    goal: Array
    obstacles: Array
    margin: float


@dataclass(frozen=True)
class System:
    """Attributes:
    states, goal, obstacle: The meaning of each number in a scenario's lists; a radius is last.
    problem: Builds the problem, with the parameters "goal" and "obstacles".
    position: The point that must reach the goal, for states of shape (steps, nx).
    plane: The two entries of a position that plots show.
    rest: The controls of the first guess.
    """

    states: tuple[str, ...]
    goal: tuple[str, ...]
    obstacle: tuple[str, ...]
    problem: Callable[[Setup], Problem]
    position: Callable[[Array], Array]
    plane: tuple[int, int] = (0, 1)
    rest: float = 0.0


def avoid_circles(p: Problem, point: ca.SX, setup: Setup) -> None:
    """Keep `point` out of the obstacles, each a centre and then a radius."""
    if len(setup.obstacles):
        circles = p.parameter("obstacles", setup.obstacles)
        offsets = circles[:, :-1] - ca.repmat(point.T, circles.size1(), 1)
        p.constraint(ca.sum2(offsets**2) >= (circles[:, -1] + setup.margin) ** 2, name="obstacles")
