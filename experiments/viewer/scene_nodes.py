"""The nodes of viser's scene: the robot and its ghosts, their trails, obstacles and the floor."""

from typing import TYPE_CHECKING

import numpy as np

from svddp.experiments.viewer.surfaces import Surface
from svddp.experiments.viewer.tracks import Track
from svddp.model.geometry.meshes import Mesh
from svddp.model.robots.tree import WORLD
from svddp.model.support.checks import Array

if TYPE_CHECKING:
    from viser import FrameHandle, ViserServer

_TRAIL, _OBSTACLE = (0.12, 0.47, 0.71), (0.84, 0.35, 0.25, 0.75)
_GHOSTS = ((1.0, 0.6, 0.1), (0.2, 0.65, 0.2), (0.6, 0.4, 0.75), (0.1, 0.75, 0.8))
_GHOST_OPACITY = 0.3
# From the middle of the scene to the camera, in units of the scene's radius.
_CAMERA = np.array([1.1, -1.4, 0.8])


class SceneNodes:
    """The first of `tracks` is drawn solid, and the others as ghosts under `other_modes`."""

    def __init__(self, server: "ViserServer", surfaces: list[Surface], tracks: list[Track]) -> None:
        self._server = server
        self._scene = server.scene
        self._tracks = tracks
        self.other_modes = self._scene.add_frame("/modes", show_axes=False)
        self._bodies = [self._add_robot(rank, surfaces) for rank in range(len(tracks))]
        self.pose(0)

    def pose(self, step: int) -> None:
        with self._server.atomic():
            for bodies, track in zip(self._bodies, self._tracks, strict=True):
                for body, node in bodies.items():
                    node.position = track.origins[step, body]
                    node.wxyz = track.quaternions[step, body]

    def add_surroundings(self, obstacles: list[Mesh], middle: Array, radius: float) -> None:
        """With a floor and a camera that suit a scene of this `middle` and `radius`."""
        for i, mesh in enumerate(obstacles):
            self._add_mesh(f"/obstacles/{i}", mesh, _OBSTACLE)
        self._add_floor(middle, radius)
        self._server.initial_camera.look_at = middle
        self._server.initial_camera.position = middle + radius * _CAMERA

    def _add_floor(self, middle: Array, radius: float) -> None:
        cell = 10.0 ** float(np.round(np.log10(radius / 5)))
        width = 10 * cell * np.ceil(radius / cell / 2)
        x, y = 5 * cell * np.round(middle[:2] / (5 * cell))
        self._scene.add_grid(
            "/floor",
            width=width,
            height=width,
            cell_size=cell,
            section_size=5 * cell,
            position=(x, y, 0.0),
        )

    def _add_robot(self, rank: int, surfaces: list[Surface]) -> dict[int, "FrameHandle"]:
        """The node of each body that moves. Nodes go by number, as a link's name may hold a /."""
        root = f"/modes/{rank}" if rank else "/robot"
        tint = _GHOSTS[(rank - 1) % len(_GHOSTS)] if rank else _TRAIL
        moving = sorted({surface.body for surface in surfaces} - {WORLD})
        bodies = {b: self._scene.add_frame(f"{root}/{b}", show_axes=False) for b in moving}
        for i, (body, mesh, colour) in enumerate(surfaces):
            if not rank:
                self._add_mesh(f"{root}/{body}/{i}", mesh, colour)
            elif body != WORLD:
                self._add_mesh(f"{root}/{body}/{i}", mesh, (*tint, _GHOST_OPACITY))
        self._add_trails(f"{root}/trails", self._tracks[rank].trails, tint)
        return bodies

    def _add_trails(self, name: str, points: Array, colour: tuple[float, ...]) -> None:
        segments = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 3)
        if len(segments):
            self._scene.add_line_segments(
                name, segments, _bytes(colour), thickness=3, thickness_units="screen"
            )

    def _add_mesh(self, name: str, mesh: Mesh, colour: tuple[float, ...]) -> None:
        is_solid = colour[3] >= 1
        self._scene.add_mesh_simple(
            name,
            mesh.vertices,
            mesh.faces,
            color=_bytes(colour[:3]),
            opacity=None if is_solid else max(colour[3], 0.0),
            flat_shading=True,
            cast_shadow=is_solid,
        )


def bounding_ball(surfaces: list[Surface], tracks: list[Track]) -> tuple[Array, float]:
    """The middle and radius of the room that the robot takes up, roughly."""
    corners = []
    for body, mesh, _ in surfaces:
        if body == WORLD:
            corners.append(mesh.vertices)
            continue
        reach = np.linalg.norm(mesh.vertices, axis=1).max()
        corners += [t.origins[:, body] + side * reach / 2 for t in tracks for side in (-1, 1)]
    points = np.vstack(corners)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return middle, float(np.linalg.norm(np.ptp(points, axis=0))) / 2 or 1.0


def _bytes(colour: tuple[float, ...]) -> tuple[int, int, int]:
    red, green, blue = (round(255 * min(max(part, 0.0), 1.0)) for part in colour)
    return red, green, blue
