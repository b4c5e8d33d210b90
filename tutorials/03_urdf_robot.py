# %% [markdown]
# # 3. Your own robot from a URDF file
#
# `load_urdf` turns a robot's file into symbolic rigid-body dynamics and kinematics. Here a small
# arm reaches round a ball, within the joint, speed and torque limits that its file gives.

# %%
from pathlib import Path

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from svddp.model import Problem, Sphere, add_robot, keep_clear, load_urdf
from svddp.solvers import SVDDP

# %% [markdown]
# ## The file
#
# So that this runs anywhere, it writes its own URDF: a turning base, a shoulder and an elbow. Each
# link is a rod along its own z axis, and a fixed joint marks the tool.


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

robot = load_urdf("arm.urdf")
print("joints:", robot.joint_names)
print("frames:", robot.frame_names)

# %% [markdown]
# For a real robot, pass its path in place of this one, and lock the joints that you do not plan
# for: `load_urdf("panda.urdf", locked={"panda_finger_joint1": 0.02})`. Expand xacro first. You need
# the meshes only for collision geometry and for the 3-D view. The page on
# [robots](../docs/robots.md) lists what is modelled.
#
# ## The problem
#
# `add_robot` declares the states `q` and `v`, the torques, the dynamics and the limits. The robot's
# methods take symbols or numbers. The cost counts only the torque beyond what holds the arm up, so
# that the arm gains nothing by sagging.

# %%
p = Problem(horizon=40, dt=0.05, integrator="semi_implicit")
q, v, torque = add_robot(p, robot)

start, still = np.array([-1.0, 0.7, 1.2]), np.zeros(3)
target = np.array([0.35, 0.5, 0.4])
tool = robot.frame_position("tool", q)
effort = (torque - robot.inverse_dynamics(q, still, still)) / robot.effort_limit
p.running_cost(ca.sumsqr(effort) + 0.01 * ca.sumsqr(v))
p.terminal_cost(1000 * ca.sumsqr(tool - target) + 10 * ca.sumsqr(v))

# %% [markdown]
# `keep_clear` covers the robot with spheres, given by frame as a radius or as `(offset, radius)`
# pairs, and keeps each out of every obstacle. Only those spheres are checked, and only at
# the steps. [Tutorial 8](08_arm_in_a_shelf.py) checks the whole robot, between the steps too.

# %%
ball = Sphere([0.62, 0, 0.35], 0.18)
spheres = {"tool": 0.05, "forearm": [([0, 0, z], 0.05) for z in (0.1, 0.2, 0.3)]}
keep_clear(p, robot, q, spheres, [ball])

# %% [markdown]
# ## Solve
#
# The default first guess is zero torque, under which an arm falls. Start from the torques that
# hold it still.

# %%
hold = robot.inverse_dynamics(start, still, still)
solution = SVDDP().solve(p, x0={"q": start, "v": still}, controls=hold)

tool_path = solution.sample(tool)
miss = np.linalg.norm(tool_path[-1] - target)
clearance = np.linalg.norm(tool_path - ball.centre, axis=1) - ball.radius - spheres["tool"]
print(solution)
print(f"the tool ends {1000 * miss:.1f} mm from the target")
print(f"its least clearance is {1000 * clearance.min():.1f} mm")

# %%
frames = ["base", "upper", "forearm", "tool"]
skeletons = np.stack([solution.sample(robot.frame_position(f, q)) for f in frames], axis=1)

figure, (top, side, torques) = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
for axes, title, shown in [(top, "from above", [0, 1]), (side, "from the front", [1, 2])]:
    axes.add_patch(plt.Circle(np.take(ball.centre, shown), ball.radius, color="0.75"))
    for step in range(0, p.horizon + 1, 5):
        axes.plot(*skeletons[step][:, shown].T, "o-", color=plt.cm.viridis(step / p.horizon))
    axes.plot(*tool_path[:, shown].T, "C3")
    axes.plot(*target[shown], "k*", markersize=14)
    xlabel, ylabel = (f"{'xyz'[i]} (m)" for i in shown)
    axes.set(title=f"{title}, dark to light", xlabel=xlabel, ylabel=ylabel, aspect="equal")
for name, values in zip(robot.joint_names, solution.controls.T, strict=True):
    torques.stairs(values, solution.times, baseline=None, label=name)
torques.set(title="torques (N m)", xlabel="time (s)")
torques.legend()
figure.savefig("03_urdf_robot.png")
