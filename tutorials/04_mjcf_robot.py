# %% [markdown]
# # 4. Your own robot from an MJCF file
#
# `load_mjcf` reads a MuJoCo model. Here a two-link arm with position servos is raised from one
# keyframe to another, and the plan is then replayed in MuJoCo. This tutorial needs the `mjcf`
# extra: `pip install ".[mjcf]"`.

# %%
from pathlib import Path

import casadi as ca
import matplotlib.pyplot as plt
import mujoco
import numpy as np

from svddp.model import Problem, add_robot, load_mjcf
from svddp.solvers import DDP

# %% [markdown]
# ## The file
#
# With `actuators="exact"`, the controls mean what MuJoCo's `ctrl` means: here, the angle that each
# servo is asked for. Without that option, the servos would become plain motors. Contacts are not
# loaded, so this file switches them off. A warning names anything else that is left out.

# %%
Path("servo_arm.xml").write_text("""<mujoco>
  <compiler angle="radian"/>
  <option timestep="0.002" integrator="RK4"/>
  <default>
    <joint axis="0 -1 0" damping="0.05" armature="0.02"/>
    <geom type="capsule" size="0.03" fromto="0 0 0 0.4 0 0" contype="0" conaffinity="0"/>
    <position kp="20" kv="1" ctrlrange="-2.5 2.5"/>
  </default>
  <worldbody>
    <body name="upper">
      <joint name="shoulder" range="-2 2"/> <geom/>
      <body name="forearm" pos="0.4 0 0">
        <joint name="elbow" range="-2.5 2.5"/> <geom/> <site name="hand" pos="0.4 0 0"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <position name="shoulder" joint="shoulder"/> <position name="elbow" joint="elbow"/>
  </actuator>
  <keyframe>
    <key name="hanging" qpos="-1.5708 0" ctrl="-1.5708 0"/> <key name="raised" qpos="0.3 0.9"/>
  </keyframe>
</mujoco>""")

robot = load_mjcf("servo_arm.xml", actuators="exact")
hanging, raised = robot.keyframes["hanging"], robot.keyframes["raised"]
print("actuators:", [actuator.name for actuator in robot.actuators])

# %% [markdown]
# ## The problem
#
# `add_robot` works as it does for a URDF file. `actuator_force` gives the torques that the servos
# exert, so the cost can count effort although the controls are angles. A keyframe supplies both the
# start and the first guess.

# %%
p = Problem(horizon=60, dt=0.02)
q, v, command = add_robot(p, robot)
p.integral_cost(ca.sumsqr(robot.actuator_force(q, v, command)))
p.terminal_constraint([q == raised.q, v == 0], name="raised")

plan = DDP().solve(p, hanging.state, controls=hanging.u)
print(plan)

# %% [markdown]
# ## Replay it in MuJoCo
#
# The state is MuJoCo's `qpos` and then its `qvel`, so the plan needs no conversion. MuJoCo takes
# ten of its own steps for each of ours.

# %%
model = mujoco.MjModel.from_xml_path("servo_arm.xml")
data = mujoco.MjData(model)
data.qpos[:] = hanging.q
replayed = [data.qpos.copy()]
for control in plan.controls:
    data.ctrl[:] = control
    mujoco.mj_step(model, data, nstep=10)
    replayed.append(data.qpos.copy())

difference = np.abs(np.array(replayed) - plan.sample(q)).max()
print(f"MuJoCo stays within {difference:.0e} rad of the plan")

# %% [markdown]
# What difference there is comes from our longer step. Stiffer servos need a shorter `dt` or
# `integrator="radau"`, and `add_robot` warns when they do. In the picture, the commands differ from
# the angles by what the servos need to carry the arm.

# %%
frames = ["upper", "forearm", "hand"]
skeletons = np.stack([plan.sample(robot.frame_position(name, q)) for name in frames], axis=1)

figure, (scene, angles) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
for step in range(0, p.horizon + 1, 5):
    scene.plot(*skeletons[step][:, [0, 2]].T, "o-", color=plt.cm.viridis(step / p.horizon))
scene.set(title="the plan, from dark to light", xlabel="x (m)", ylabel="z (m)", aspect="equal")
for joint, name in enumerate(robot.joint_names):
    angles.plot(plan.times, plan.states[:, joint], f"C{joint}", label=name)
    angles.plot(plan.times[:-1], plan.controls[:, joint], f"C{joint}:", label=f"{name}'s command")
angles.plot(plan.times[::4], replayed[::4], "k.")[0].set_label("MuJoCo")
angles.set(title="angles (rad)", xlabel="time (s)")
angles.legend()
figure.savefig("04_mjcf_robot.png")
