"""An animation of any plan or closed-loop run, from points that the user names."""

import base64
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svddp.experiments.display import gif
from svddp.experiments.display.figures import check_target, legend, literal, new_figure
from svddp.experiments.display.motion import Motion, Quantity, motion_of
from svddp.experiments.plane.regions import Plane, plane_of
from svddp.experiments.plane.shading import (
    draw_grids,
    draw_reach,
)
from svddp.experiments.plane.tracks import (
    Limits,
    Point,
    checked_limits,
    height_share,
    track_of,
    view_of,
)
from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.support.files import write_atomically
from svddp.solvers import Simulation, Solution

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# A motion that is shorter or longer than this many seconds is slowed down or sped up.
_PLAYING_SECONDS = (2.0, 10.0)
_PAUSE_SECONDS = 0.8


@dataclass(frozen=True)
class Animation:
    """A GIF, which a notebook shows.

    Attributes:
        gif: The bytes of the file.
    """

    gif: bytes = field(repr=False)

    def _repr_html_(self) -> str:
        return f'<img src="data:image/gif;base64,{base64.b64encode(self.gif).decode()}">'


class _Body(NamedTuple):
    """Joined points: `places` has shape (steps, points, 2), and `tip` is the last point."""

    name: str
    places: Array
    tip: Point
    plane: Plane | None


def animate(
    solution: Solution | Simulation,
    points: Quantity | Mapping[str, Quantity],
    path: FilePath | None = None,
    *,
    limits: ArrayLike | None = None,
) -> Animation:
    """Animate `points` as a GIF, which a notebook shows, and save it if there is a `path`.

    The last point of each body leaves a trail, among the regions that are forbidden to it. In a
    closed-loop run that kept its plans, each frame has that step's plan with all its modes.

    Args:
        points: A point, a list of points that lines join into a body, or a dict of bodies by
            name. A point is a vector of two entries, its name, or a pair of scalars.
        limits: The view, as ((left, right), (bottom, top)).
    """
    if path is not None:
        check_target(path, (".gif",))
    motion = motion_of(solution)
    named = points if isinstance(points, Mapping) else {"": points}
    if not named:
        raise ModelError("points is empty")
    bodies = [_body(motion, str(name), given) for name, given in named.items()]
    tracks = [body.places.reshape(-1, 2) for body in bodies]
    view = checked_limits(limits) or view_of(tracks, equal=True)

    figure = new_figure(6, 0.7 + 5.4 * height_share(view), dpi=80)
    axes = figure.add_subplot(xlim=view[0], ylim=view[1], aspect="equal")
    _draw_background(axes, bodies, view)
    content = gif.record(figure, _frames(axes, motion, bodies, view))
    if path is not None:
        write_atomically(path, content)
    return Animation(content)


def points_in(motion: Motion, given: Quantity) -> list[Point]:
    """The points of one body, each as two scalars."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return [_point(motion, given)]
    if not given:
        raise ModelError("points is empty")
    if not all(_is_scalar(motion, item) for item in given):
        return [point for item in given for point in points_in(motion, item)]
    if len(given) != 2:
        raise ModelError(f"a point is two scalars, but {given!s:.60} is {len(given)}")
    return [(given[0], given[1])]


def _is_scalar(motion: Motion, item: Quantity) -> bool:
    return not isinstance(item, list | tuple | np.ndarray) and motion.sample(item).shape[1] == 1


def _point(motion: Motion, vector: Quantity) -> Point:
    size = motion.sample(vector).shape[1]
    if size != 2:
        raise ModelError(
            f"a point has two entries, but {vector!s:.60} has {size}: give a pair, as in (x, z)"
        )
    if isinstance(vector, str) and f"{vector}[0]" in (*motion.names, *motion.constants):
        return f"{vector}[0]", f"{vector}[1]"
    column = motion.symbolic(vector)
    return column[0], column[1]


def _body(motion: Motion, name: str, given: Quantity) -> _Body:
    points = points_in(motion, given)
    return _Body(
        name=name,
        places=np.stack([track_of(motion, point) for point in points], axis=1),
        tip=points[-1],
        plane=plane_of(motion, points[-1]) if motion.origin else None,
    )


def _frames(axes: "Axes", motion: Motion, bodies: list[_Body], view: Limits) -> Iterator[float]:
    """Draw each frame in turn, and yield for how long it shows."""
    for step, seconds in _schedule(motion.times):
        drawn: list[Artist] = []
        names: dict[Artist, str] = {}
        for number, body in enumerate(bodies):
            # C1 is the colour of the plans.
            colour = f"C{number + 1}" if number else "C0"
            drawn += _draw_surroundings(axes, motion, body, view, step)
            drawn += axes.plot(*body.places[: step + 1, -1].T, color=colour, alpha=0.5, linewidth=1)
            drawn += axes.plot(*body.places[step].T, "o-", color=colour, linewidth=3, zorder=3)
            if body.name:
                names[drawn[-1]] = body.name
        legend(axes, names, loc="upper left")
        phase = next((f", {literal(p.name)}" for p in motion.phases if step <= p.end), "")
        axes.set_title(f"{motion.times[step]:.2f} s{phase}")
        yield seconds
        for artist in drawn:
            artist.remove()


def _draw_background(axes: "Axes", bodies: list[_Body], view: Limits) -> None:
    """What is the same in every frame."""
    for body in bodies:
        grids = body.plane.fixed_grids(view) if body.plane else []
        draw_grids(axes, grids)
        _draw_waypoints(axes, body, view)
        # One body may go where another cannot.
        if len(bodies) == 1:
            draw_reach(axes, grids)


def _draw_waypoints(axes: "Axes", body: _Body, view: Limits) -> None:
    """They hold for one step, which no eye would catch, so their outlines stay."""
    if (plane := body.plane) is None:
        return
    for section in plane.sections:
        if section.is_waypoint:
            draw_grids(axes, plane.section_grids([section], view, section.step), filled=False)


def _draw_surroundings(
    axes: "Axes", motion: Motion, body: _Body, view: Limits, step: int
) -> list["Artist"]:
    """The forbidden regions that change from step to step, and the step's plan."""
    drawn: list[Artist] = []
    if body.plane is not None:
        lasting = [section for section in body.plane.sections if not section.is_waypoint]
        drawn += draw_grids(axes, body.plane.section_grids(lasting, view, step))
    if (plan := motion.plan_at(step)) is not None:
        for rank, mode in enumerate([plan, *plan.other_modes()]):
            drawn += axes.plot(*track_of(mode, body.tip).T, color="C1", alpha=0.3 if rank else 1)
    return drawn


def _schedule(times: Array) -> list[tuple[int, float]]:
    """The steps to show, evenly in time, and the seconds for which each one shows."""
    elapsed = times - times[0]
    if not (np.isfinite(elapsed).all() and (np.diff(elapsed) > 0).all()):
        elapsed = np.arange(len(times), dtype=float)
    playing = float(np.clip(elapsed[-1], *_PLAYING_SECONDS))
    count = min(gif.MOST_FRAMES, round(playing / gif.SHORTEST_FRAME))
    places = np.interp(np.linspace(0, elapsed[-1], count), elapsed, np.arange(len(times)))
    steps = np.unique(places.round().astype(int))
    seconds = np.diff(elapsed[steps]) * playing / (elapsed[-1] or 1)
    return list(zip(steps.tolist(), [*seconds.tolist(), _PAUSE_SECONDS], strict=True))
