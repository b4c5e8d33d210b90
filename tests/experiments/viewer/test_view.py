"""The 3-D view: its numbers against MuJoCo, its server, and its picture in headless Chromium."""

import io
import shutil
import socket
import sys
from dataclasses import replace
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import matplotlib.image
import mujoco
import numpy as np
import pytest

from svddp.experiments import view_robot
from svddp.experiments.viewer.surfaces import obstacle_meshes, robot_surfaces
from svddp.experiments.viewer.tracks import coordinates_of, tracks_of
from svddp.model import Cylinder, ModelError, Problem, Sphere, add_robot, load_mjcf, load_urdf
from svddp.model.robots.robot import tree_of
from svddp.solvers import DDP

MJCF = """<mujoco><default><geom contype="0"/></default><worldbody>
<body name="cart" pos="0 0 .3" euler="0 0 20"><joint type="slide" axis="1 0 0"/><geom size=".05"/>
  <body name="head" pos="0 0 .2" euler="10 0 0"><joint type="ball" pos="0 .1 0"/>
    <geom name="box" type="box" size=".2 .15 .1" pos=".1 0 0" euler="0 30 0" rgba="0 1 0 1"/>
  </body>
</body></worldbody></mujoco>"""
URDF = """<robot name="r"><link name="base"/>
<link name="arm"><inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0"
iyz="0"/></inertial><visual><geometry><mesh filename="gone.stl"/></geometry></visual>{}</link>
<joint name="j" type="continuous"><parent link="base"/><child link="arm"/></joint></robot>"""
SLIDING = [[x, 1, 0, 0, 0] for x in np.linspace(-1, 1, 5)]
QUIET = "--disable-background-networking --disable-component-update --disable-quic --disable-sync"


@pytest.fixture
def robot(tmp_path):
    (tmp_path / "robot.xml").write_text(MJCF)
    return load_mjcf(tmp_path / "robot.xml")


def test_a_geom_is_drawn_where_mujoco_has_it(robot):
    model = mujoco.MjModel.from_xml_string(MJCF)
    data = mujoco.MjData(model)
    data.qpos = [0.4, 0.5, -0.5, 0.1, 0.7]
    mujoco.mj_forward(model, data)
    (track,) = tracks_of(robot, [data.qpos[None]], ["box"])
    body, mesh, colour = robot_surfaces(tree_of(robot))[1]
    turn, box = np.empty(9), data.geom("box")
    mujoco.mju_quat2Mat(turn, track.quaternions[0, body])
    corners = mesh.vertices @ turn.reshape(3, 3).T + track.origins[0, body]
    local = (corners - box.xpos) @ box.xmat.reshape(3, 3)
    assert [local.max(axis=0), -local.min(axis=0)] == pytest.approx(
        np.array([[0.2, 0.15, 0.1]] * 2)
    )
    assert track.trails[0, 0] == pytest.approx(box.xpos)
    assert colour == (0, 1, 0, 1)


def test_a_missing_mesh_is_named_and_something_stands_in(tmp_path):
    solid = '<collision><geometry><box size="4 4 4"/></geometry></collision>'
    for collision, reach in ((solid, 2), ("", 0.096)):
        (tmp_path / "r.urdf").write_text(URDF.format(collision))
        tree = tree_of(load_urdf(tmp_path / "r.urdf"))
        with pytest.warns(UserWarning, match="gone.stl"):
            (surface,) = robot_surfaces(tree)
        assert surface.mesh.vertices.max() == pytest.approx(reach, rel=0.01)


def test_an_endless_cylinder_is_cut_beside_the_robot():
    (mesh,) = obstacle_meshes(Cylinder([1, 0, -50], 0.1), np.array([0, 0, 2]), 3)
    assert (mesh.vertices[:, 2].min(), mesh.vertices[:, 2].max()) == pytest.approx((-1, 5))


def test_a_plan_brings_its_times_and_other_modes(robot):
    p = Problem(horizon=3, dt=0.1, integrator="euler")
    p.running_cost((add_robot(p, robot, prefix="left_").u - 1) ** 2)
    plan = DDP().solve(p, [*robot.neutral, 0, 0, 0, 0])
    other, lost = (plan.modes[0]._replace(states=plan.states * k) for k in (2, np.nan))
    plan = replace(plan, modes=(plan.modes[0], lost, other))
    times, tables = coordinates_of(robot, plan, "left_q")
    assert times == pytest.approx([0, 0.1, 0.2, 0.3])
    assert np.array(tables) == pytest.approx(np.array([plan.states, other.states])[..., :5])
    with pytest.raises(ModelError, match="nothing is named 'q'"):
        view_robot(robot, plan)


def test_it_serves_on_the_loopback_address_until_it_is_closed(robot, tmp_path):
    with view_robot(robot, SLIDING) as view:
        address = urlsplit(view.url)
        assert address.hostname == view.server.get_host() == "127.0.0.1"
        assert b"<html" in build_opener(ProxyHandler({})).open(view.url).read()
        view.step = 4
        assert "srcdoc=" in view._repr_html_()
        cart = view.server.scene.get_handle_by_name("/robot/0")
        assert cart.position == pytest.approx(robot.frame_position("cart", SLIDING[4]))
        with pytest.raises(ModelError, match="from 0 to 4"):
            view.step = 5
        with pytest.raises(ModelError, match=f"cannot listen on 127.0.0.1, port {address.port}"):
            view_robot(robot, port=address.port)
    socket.create_server(("127.0.0.1", address.port)).close()
    with pytest.raises(ModelError, match="closed"):
        view.save(tmp_path / "late.html")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"motion": [0, 1]}, "of 5 entries"),
        ({"motion": [0] * 5}, "quaternion of zeros"),
        ({"trails": "haed"}, "'head'"),
        ({"obstacles": [(0, 0, 1)]}, "obstacle 0 must be"),
        ({"port": 70000}, "cannot listen"),
    ],
)
def test_mistakes_are_named(robot, arguments, message):
    with pytest.raises(ModelError, match=message):
        view_robot(robot, **arguments)


def test_the_extra_is_named_if_missing(robot, monkeypatch):
    monkeypatch.setitem(sys.modules, "viser", None)
    with pytest.raises(ModelError, match="'view' extra"):
        view_robot(robot)


def wait_for_green(page, is_placed):
    """Until the green box and the red obstacle are drawn, and the box's mean column passes."""
    for _ in range(60):
        red, green, blue = matplotlib.image.imread(io.BytesIO(page.screenshot()))[..., :3].T
        columns = np.nonzero(green > np.maximum(red, blue) + 0.15)[0]
        obstacle = (red > np.maximum(green, blue) + 0.15).sum()
        if min(len(columns), obstacle) > 100 and is_placed(columns.mean() / len(red)):
            return
        page.wait_for_timeout(250)
    pytest.fail(f"{len(columns)} green and {obstacle} red pixels, or the green ones are misplaced")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_a_browser_draws_the_robot_and_its_slider_moves_it(robot, tmp_path):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET.split()
        )
        page = browser.new_page(viewport={"width": 800, "height": 400})
        with view_robot(robot, SLIDING, [Sphere([0, 0, 0], 0.2)]) as view:
            page.goto(view.url)
            wait_for_green(page, lambda share: share < 0.47)
            page.get_by_role("slider").press("End")
            wait_for_green(page, lambda share: share > 0.53)
            assert view.step == 4
            view.save(tmp_path / "view.html")
        page.goto((tmp_path / "view.html").as_uri())
        wait_for_green(page, lambda share: share > 0.53)
        browser.close()
