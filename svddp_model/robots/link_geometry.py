"""The solids on a robot's links, and the spheres that stand for them in collisions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from svddp.model.geometry.solids import Solid
from svddp.model.geometry.sphere_fit import cover
from svddp.model.robots.spatial import Placement
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError

SPHERE_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class LinkSolid:
    """A solid at `placement` in the frame named `link`.

    Attributes:
        colour: Red, green, blue and opacity from 0 to 1, if the file gives them.
    """

    link: str
    placement: Placement
    solid: Solid
    colour: tuple[float, ...] | None = None

    def covered(self, tolerance: float) -> tuple[list[tuple[Array, float]], float]:
        """Its spheres in the link's frame, and their error. They are fitted once."""
        if tolerance not in self._covers:
            try:
                centres, radii, error = cover(self.solid, tolerance)
            except ModelError as cause:
                raise ModelError(f"link {self.link!r}: {cause}") from None
            spheres = list(zip(map(self.placement.apply, centres), radii.tolist(), strict=True))
            self._covers[tolerance] = spheres, error
        return self._covers[tolerance]

    @cached_property
    def _covers(self) -> dict[float, tuple[list[tuple[Array, float]], float]]:
        return {}


class LinkSpheres(NamedTuple):
    """For each link, its spheres as (offset, radius), and how far they stand out of it at most."""

    spheres: dict[str, list[tuple[Array, float]]]
    errors: dict[str, float]


@dataclass(frozen=True, eq=False)
class Geometry:
    """What a robot's files say of its shape.

    Attributes:
        may_touch: Pairs of links that are never checked against each other.
        pairs_listed: Whether a file listed those pairs. If not, links joined by a joint may touch.
        faults: What is wrong with collision solids that could not be read. Dynamics need no
            geometry, so these are raised only when spheres are asked for.
        tolerance: How far fitted spheres should stand out of their solid, in metres.
    """

    collision: tuple[LinkSolid, ...] = ()
    visual: tuple[LinkSolid, ...] = ()
    may_touch: frozenset[frozenset[str]] = frozenset()
    pairs_listed: bool = False
    faults: tuple[str, ...] = ()
    tolerance: float = SPHERE_TOLERANCE

    def fitted(self) -> LinkSpheres:
        if self.faults:
            raise ModelError(f"the collision geometry is incomplete: {'; '.join(self.faults[:3])}")
        fitted = LinkSpheres(spheres={}, errors={})
        for part in self.collision:
            spheres, error = part.covered(self.tolerance)
            copies = [(offset.copy(), radius) for offset, radius in spheres]
            fitted.spheres.setdefault(part.link, []).extend(copies)
            fitted.errors[part.link] = max(error, fitted.errors.get(part.link, 0.0))
        return fitted
