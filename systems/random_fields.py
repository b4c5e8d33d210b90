"""More fields of the built-in kind, so that tuning and testing need not see the reported ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array, flag, one_of, whole_number
from svddp.model.support.errors import ModelError
from svddp.systems.hard_fields import END_ROOM, RULES, SCATTER_RADII
from svddp.systems.scenario import Scenario, hard_scenario, load_scenario


class _Traps(NamedTuple):
    """The pairs of circles that bar the way. Each pair of numbers is a range to draw from.

    Attributes:
        radii: Of a pair's circles.
        places: For each pair, where along the diagonal its middle lies.
    """

    radii: tuple[float, float]
    places: tuple[tuple[float, float], ...]


_TRAPS = {
    "car": _Traps(radii=(0.4, 0.6), places=((1.3, 2.1), (3.0, 3.6))),
    "quadrotor": _Traps(radii=(0.3, 0.45), places=((1.8, 2.9),)),
}


def random_scenario(system: str, seed: int, *, hard: bool = False) -> Scenario:
    """A field like `system`-0: overlapping pairs across the straight way, and scattered circles.

    Args:
        system: "car" or "quadrotor"; for a hard field, "ant" too.
        hard: Whether pockets take the place of the pairs, so that plain DDP fails about as often
            as in the paper. `load_scenario` knows such a field by a name like "car-hard-3".
    """
    if flag("hard", hard):
        return hard_scenario(one_of("system", system, RULES), whole_number("seed", seed, 0))
    if system == "ant":
        raise ModelError("system cannot be 'ant' without hard=True: its random fields are all hard")
    like = load_scenario(f"{one_of('system', system, _TRAPS)}-0")
    random = np.random.default_rng([whole_number("seed", seed, 0), len(like.obstacles)])
    traps = _TRAPS[system]
    circles = [circle for place in traps.places for circle in _pair(random, traps.radii, place)]
    circles += [_scattered(random) for _ in range(len(like.obstacles) - len(circles))]
    return replace(like, name=f"{system}-random-{seed}", obstacles=np.round(circles, 3))


def _scattered(random: np.random.Generator) -> Array:
    """A circle anywhere, but with room left at the start, (0, 0), and at the goal, (5, 5)."""
    while True:
        centre = random.uniform(-0.5, 5.5, 2)
        radius = random.uniform(*SCATTER_RADII)
        if min(np.hypot(*centre), np.hypot(*(centre - 5))) > radius + END_ROOM:
            return np.append(centre, radius)


def _pair(
    random: np.random.Generator, radii: tuple[float, float], place: tuple[float, float]
) -> list[Array]:
    middle = random.uniform(*place) + random.uniform(-0.3, 0.3) * np.array([1, -1])
    angle = -np.pi / 4 + random.uniform(-0.4, 0.4)
    radius = random.uniform(*radii, 2)
    half = 0.4 * radius.sum() * np.array([np.cos(angle), np.sin(angle)])
    return [np.append(middle + half, radius[0]), np.append(middle - half, radius[1])]
