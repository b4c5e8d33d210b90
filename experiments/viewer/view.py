"""`view_robot`: its server, its time slider, and the page that stands without the server."""

import contextlib
import html
import socket
import threading
import time
from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from svddp.experiments.display.figures import check_target
from svddp.experiments.viewer.scene_nodes import SceneNodes, bounding_ball
from svddp.experiments.viewer.surfaces import obstacle_meshes, robot_surfaces
from svddp.experiments.viewer.tracks import coordinates_of, tracks_of
from svddp.model.geometry.shapes import Shape
from svddp.model.robots.robot import Robot, tree_of
from svddp.model.support import extras
from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.support.files import write_atomically
from svddp.solvers import Simulation, Solution

if TYPE_CHECKING:
    from viser import ViserServer

# In seconds: between two pictures, and at the end of the motion before it starts again.
_FRAME, _PAUSE = 1 / 30, 0.5
_SPEEDS = {"1": 1.0, "1/2": 0.5, "1/4": 0.25, "1/10": 0.1}


class RobotView:
    """What `view_robot` returns. It serves until it is closed, or its `with` block ends.

    Attributes:
        url: The address to open in a browser.
        server: The `viser.ViserServer`, for adding to the scene.
    """

    def __init__(
        self, server: "ViserServer", nodes: SceneNodes, times: Array, has_modes: bool
    ) -> None:
        host = server.get_host()
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{server.get_port()}"
        self.server, self._nodes, self._times = server, nodes, times
        self._closed = threading.Event()
        self._posing = threading.Lock()
        # viser's types call the values of its controls read-only, which they are not.
        gui: Any = server.gui
        moves = len(times) > 1
        self._slider = gui.add_slider("Step", 0, max(len(times) - 1, 1), 1, 0, visible=moves)
        self._clock = gui.add_text("Time", f"{times[0]:.3f} s", disabled=True, visible=moves)
        self._playing = gui.add_checkbox("Play", False, visible=moves)
        self._speed = gui.add_dropdown("Speed", list(_SPEEDS), visible=moves)
        self._modes = gui.add_checkbox("Other modes", True, visible=has_modes)
        self._slider.on_update(self._follow_controls)
        self._modes.on_update(self._follow_controls)
        self._player = threading.Thread(target=self._play, name="svddp view", daemon=True)
        self._player.start()

    @property
    def step(self) -> int:
        """The step that is shown, which can be set."""
        return min(max(int(self._slider.value), 0), len(self._times) - 1)

    @step.setter
    def step(self, step: int) -> None:
        self._require_open()
        if not isinstance(step, int | np.integer) or not 0 <= step < len(self._times):
            raise ModelError(f"step must be from 0 to {len(self._times) - 1}, not {step!r}")
        self._slider.value = int(step)

    def save(self, path: FilePath) -> None:
        """Write an HTML file that plays the motion, and needs no server."""
        check_target(path, (".html",))
        write_atomically(path, self._page().encode())

    def wait(self) -> None:
        """Print the address, and serve until Ctrl-C."""
        self._require_open()
        print(f"The view is at {self.url}. Press Ctrl-C to close it.", flush=True)
        with self, contextlib.suppress(KeyboardInterrupt):
            while not self._closed.wait(0.2):
                pass

    def close(self) -> None:
        """Stop the server."""
        if not self._closed.is_set():
            self._closed.set()
            self._player.join()
            self.server.stop()

    def __enter__(self) -> "RobotView":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"RobotView({'closed' if self._closed.is_set() else self.url})"

    def _repr_html_(self) -> str | None:
        if self._closed.is_set():
            return None
        # The whole page, since a notebook's browser may be on another computer than its kernel.
        page = html.escape(self._page())
        return f'<div><iframe srcdoc="{page}" width="100%" height="480"></iframe></div>'

    def _require_open(self) -> None:
        if self._closed.is_set():
            raise ModelError("the view is closed: call view_robot again")

    def _page(self) -> str:
        self._require_open()
        with self._posing:
            self._nodes.pose(0)
            recording = self.server.get_scene_serializer()
            for step, seconds in enumerate(np.diff(self._times), 1):
                recording.insert_sleep(float(seconds))
                self._nodes.pose(step)
            if len(self._times) > 1:
                recording.insert_sleep(_PAUSE)
            page = str(recording.as_html())
            self._nodes.pose(self.step)
        return page

    def _follow_controls(self, event: object) -> None:
        with self._posing:
            self._nodes.pose(self.step)
            self._nodes.other_modes.visible = self._modes.value
            self._clock.value = f"{self._times[self.step]:.3f} s"

    def _play(self) -> None:
        """Follow the wall clock, and go on from wherever the slider is dragged to."""
        shown = 0
        now = self._times[0]
        tick = time.monotonic()
        while not self._closed.wait(_FRAME):
            last = tick
            tick = time.monotonic()
            if not self._playing.value:
                continue
            now = now if self.step == shown else self._times[self.step]
            now += (tick - last) * _SPEEDS[self._speed.value]
            now = now if now < self._times[-1] + _PAUSE else self._times[0]
            shown = int(np.searchsorted(self._times, now, side="right")) - 1
            self._slider.value = shown


def view_robot(
    robot: Robot,
    motion: Solution | Simulation | ArrayLike | None = None,
    obstacles: Shape | Iterable[Shape] = (),
    *,
    trails: str | Iterable[str] = (),
    state: str = "q",
    host: str = "127.0.0.1",
    port: int = 0,
) -> RobotView:
    """Show `robot` in 3-D, in a browser or a notebook. It needs the `view` extra.

    Args:
        motion: A `Solution`, whose other modes are drawn as ghosts, a `Simulation`, one `q`, or
            a table with a `q` in each row. By default the robot stands at `robot.neutral`.
        obstacles: `Sphere`, `Cylinder` and `Box` shapes, in numbers.
        trails: Frames whose paths are drawn.
        state: The name of the state that holds the robot's `q`.
        host: The address to listen on. There is no password, so any other than the loopback
            address shows the scene to everyone who can reach it.
        port: By default, any that is free.
    """
    tree = tree_of(robot)
    times, tables = coordinates_of(robot, motion, state)
    tracks = tracks_of(robot, tables, [trails] if isinstance(trails, str) else list(trails))
    viser = extras.require("viser", "view", "view_robot")
    surfaces = robot_surfaces(tree)
    middle, radius = bounding_ball(surfaces, tracks)
    meshes = obstacle_meshes(obstacles, middle, radius / 2)
    server = _start_server(viser, host, port)
    nodes = SceneNodes(server, surfaces, tracks)
    nodes.add_surroundings(meshes, middle, radius)
    return RobotView(server, nodes, times, has_modes=len(tracks) > 1)


def _start_server(viser: ModuleType, host: str, port: int) -> "ViserServer":
    # An empty host would mean every address.
    if not isinstance(host, str) or not host.strip():
        raise ModelError(f"host must be an address such as '127.0.0.1', not {host!r}")
    try:
        # viser would move to another port in silence, and wait for ever on a wrong address.
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except (OSError, OverflowError, TypeError) as error:
        raise ModelError(f"the view cannot listen on {host}, port {port!r}: {error}") from None

    class Server(viser.ViserServer):  # type: ignore[name-defined]
        def request_share_url(self, verbose: bool = True) -> None:
            """viser would open a public tunnel to the scene, for any page that asked."""

    server = Server(host=host, port=port, label="svddp", verbose=False)
    server.gui.configure_theme(show_logo=False, show_share_button=False)
    return server
