"""An arm of spheres with an endless first joint, which can fold onto its own column."""

import numpy as np
from clutter.cases import Arm, Case, Obstacle

# Each link's joint axis and origin, and the direction and count of its spheres, 10 cm apart.
_LINKS = {
    "column": ("0 0 1", "0 0 0.1", (0, 0, 1), 4),
    "upper": ("0 1 0", "0 0 0.4", (1, 0, 0), 4),
    "fore": ("0 1 0", "0.4 0 0", (1, 0, 0), 5),
}
_INERTIA = '<inertia ixx=".01" ixy="0" ixz="0" iyy=".01" iyz="0" izz=".01"/>'


def _link(name, direction, count):
    places = (" ".join(str(0.1 * k * entry) for entry in direction) for k in range(count))
    sphere = '<geometry><sphere radius="0.05"/></geometry>'
    spheres = "".join(f'<collision><origin xyz="{at}"/>{sphere}</collision>' for at in places)
    centre = " ".join(str(0.2 * entry) for entry in direction)
    inertial = f'<inertial><origin xyz="{centre}"/><mass value="1"/>{_INERTIA}</inertial>'
    return f'<link name="{name}">{inertial}{spheres}</link>'


def write_arm(folder):
    parts, parent = ['<link name="base"/>'], "base"
    for name, (axis, origin, direction, count) in _LINKS.items():
        kind = "continuous" if parent == "base" else "revolute"
        parts += [
            _link(name, direction, count),
            f'<joint name="to_{name}" type="{kind}"><parent link="{parent}"/><child link="{name}"/>'
            f'<origin xyz="{origin}"/><axis xyz="{axis}"/>'
            '<limit lower="-2.6" upper="2.6" velocity="2" effort="40"/></joint>',
        ]
        parent = name
    parts += [
        '<link name="tool"/><joint name="to_tool" type="fixed"><parent link="fore"/>'
        '<child link="tool"/><origin xyz="0.45 0 0"/></joint>'
    ]
    touching = "".join(
        f'<disable_collisions link1="{a}" link2="{b}"/>'
        for a, b in (("column", "upper"), ("upper", "fore"))
    )
    (folder / "arm.urdf").write_text(f'<robot name="arm">{"".join(parts)}</robot>')
    (folder / "arm.srdf").write_text(f'<robot name="arm">{touching}</robot>')
    return Arm(folder / "arm.urdf", folder / "arm.srdf", "tool")


def placed(kind, dimensions, centre):
    pose = np.eye(4)
    pose[:3, 3] = centre
    return Obstacle(kind, dimensions, pose)


def past_a_sheet():
    """A sheet 1 mm thick stands in the way of the outstretched arm."""
    sheet = placed("box", (0.5, 0.001, 0.5), (0.75, 0, 0.45))
    return Case("sheet/1", np.array([-1.0, 0, 0.1]), np.array([1.0, 0, 0.1]), (sheet,))
