# %% [markdown]
# # 8. An arm in a shelf
#
# An arm must take its tool out of one compartment of a shelf and put it into the one above. The
# straight way in joint space goes through the board between them. `MotionPlanner` finds a clear
# motion with no guess, and `DDP` then turns that into torques.

# %%
from pathlib import Path

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from svddp.model import Box, Problem, add_robot, avoid_collisions, load_urdf
from svddp.solvers import DDP, MotionPlanner

# %% [markdown]
# ## A robot with collision geometry
#
# This is the arm of [tutorial 3](03_urdf_robot.py), with a `collision` cylinder on each link. svddp
# covers such shapes, and meshes too, with spheres. For a real robot, also pass its SRDF file as
# `srdf=`, which says which links may touch.


# %%
def rod(name, parent, joint, height, axis, length, mass, effort):
    """A link, and the revolute joint that carries it `height` along its parent."""
    inertia = mass * length**2 / 12
    return f"""
  <link name="{name}">
    <inertial>
      <origin xyz="0 0 {length / 2}"/> <mass value="{mass}"/>
      <inertia ixx="{inertia}" iyy="{inertia}" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision>
      <origin xyz="0 0 {length / 2}"/>
      <geometry><cylinder radius="0.03" length="{length}"/></geometry>
    </collision>
  </link>
  <joint name="{joint}" type="revolute">
    <parent link="{parent}"/> <child link="{name}"/>
    <origin xyz="0 0 {height}"/> <axis xyz="{axis}"/> <dynamics damping="0.1"/>
    <limit lower="-2.6" upper="2.6" velocity="3" effort="{effort}"/>
  </joint>"""


Path("arm.urdf").write_text(f"""<robot name="arm">
  <link name="base"/>
  {rod("column", "base", "waist", height=0, axis="0 0 1", length=0.3, mass=2, effort=10)}
  {rod("upper", "column", "shoulder", height=0.3, axis="0 1 0", length=0.4, mass=1.5, effort=15)}
  {rod("forearm", "upper", "elbow", height=0.4, axis="0 1 0", length=0.4, mass=1, effort=8)}
  <link name="tool"/>
  <joint name="mount" type="fixed">
    <parent link="forearm"/> <child link="tool"/> <origin xyz="0 0 0.4"/>
  </joint>
</robot>""")

arm = load_urdf("arm.urdf")
print("spheres on each link:", {link: len(spheres) for link, spheres in arm.spheres.items()})

# %% [markdown]
# ## The scene
#
# A scene is a list of `Box`, `Cylinder` and `Sphere` shapes. It is data, so another scene compiles
# nothing. This shelf has three boards, two sides and a back.

# %%
boards = [Box([0.7, 0, height], half_sizes=[0.15, 0.4, 0.01]) for height in (0.25, 0.55, 0.9)]
sides = [Box([0.7, side, 0.575], half_sizes=[0.15, 0.01, 0.335]) for side in (-0.4, 0.4)]
back = Box([0.86, 0, 0.575], half_sizes=[0.01, 0.4, 0.335])
shelf = [*boards, *sides, back]

# %% [markdown]
# ## A clear motion
#
# The goal is either joint positions, or a position or pose for a frame. `success` is true only if
# the motion has passed a dense collision check. It starts and ends at rest, and keeps to the limits
# on speed and acceleration.

# %%
start, target = np.array([-0.2, 0.85, 1.15]), [0.63, 0.1, 0.7]
planner = MotionPlanner(arm, acceleration_limit=10, margin=0.01)
motion = planner.plan(start, {"tool": target}, shelf)
print(motion)
print(f"it takes {motion.duration:.2f} s, and its length is {motion.cost:.2f} rad")

# %% [markdown]
# ## From the motion to torques
#
# `MotionPlanner` knows nothing of masses or torques. For those, state a problem with the robot's
# dynamics, and add `avoid_collisions`. It keeps the robot clear of itself and of the shapes in the
# parameter `scene`, between the steps too. With the planner's path as the guess, `DDP` stays on the
# same side of each obstacle, and reshapes the motion to save torque.

# %%
path = motion.sample("q")
p = Problem(horizon=32, dt=0.06, integrator="semi_implicit")
q, v, torque = add_robot(p, arm)
p.running_cost(1e-3 * ca.sumsqr(torque) + 1e-2 * ca.sumsqr(v))
p.terminal_constraint([q == p.parameter("goal", path[-1]), v == 0])
avoid_collisions(p, arm, q, margin=0.01)

plan = DDP().solve(p, motion.states[0], states={"q": path}, parameters={"scene": shelf})
print(plan)

# %% [markdown]
# The picture shows the shelf from the side. The page on [arms in clutter](../docs/collisions.md)
# has the limits of both tools, and [`view_robot`](../docs/robots.md#a-3-d-view) shows a motion in
# three dimensions.

# %%
frames = ["base", "upper", "forearm", "tool"]


def skeleton(posture):
    """The x and z of each joint."""
    return np.array([arm.frame_position(frame, posture)[[0, 2]] for frame in frames])


straight = np.array([skeleton(posture)[-1] for posture in np.linspace(start, path[-1])])
figure, panels = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for axes, (title, solution) in zip(
    panels, [("MotionPlanner", motion), ("DDP, with torques", plan)], strict=True
):
    for box in [*boards, back]:
        (x, _, z), (depth, _, height) = box.centre, box.half_sizes
        axes.add_patch(plt.Rectangle((x - depth, z - height), 2 * depth, 2 * height, color="0.5"))
    skeletons = np.array([skeleton(posture) for posture in solution.sample("q")])
    for step in range(0, len(skeletons), 4):
        axes.plot(*skeletons[step].T, "o-", color=plt.cm.viridis(step / len(skeletons)))
    axes.plot(*skeletons[:, -1].T, "C3", label="the tool's path")
    axes.plot(*straight.T, "k:", label="straight in joint space")
    axes.set(title=title, xlabel="x (m)", ylabel="z (m)", aspect="equal")
panels[0].legend(loc="lower right")
figure.savefig("08_arm_in_a_shelf.png")
