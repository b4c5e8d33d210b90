"""Whether the ant walks, on our model and with Gymnasium's ant in MuJoCo as the plant."""

from importlib import resources

import mujoco
import numpy as np

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.experiments.runs.methods import tuned_solver
from svddp.systems import load_scenario
from svddp.systems.ant import LEG_RADIUS, LEGS, ant


def mujoco_plant(dt):
    path = resources.files("gymnasium") / "envs/mujoco/assets/ant.xml"
    model = mujoco.MjModel.from_xml_path(str(path))
    data = mujoco.MjData(model)
    order = [
        ant().joint_names.index(model.joint(joint).name) for joint in model.actuator_trnid[:, 0]
    ]

    def plant(x, u):
        data.qpos, data.qvel, data.ctrl = x[:15], x[15:], u[order]
        mujoco.mj_step(model, data, round(dt / model.opt.timestep))
        return np.concatenate([data.qpos, data.qvel])

    return plant


def gait(states, dt):
    """The torso's speed, that of the lowest foot, how high feet lift and how deep they sink."""
    feet = np.array([[ant().frame_position(f"foot_{leg}", x[:15]) for leg in LEGS] for x in states])
    height, speed = (
        feet[1:, :, 2] - LEG_RADIUS,
        np.linalg.norm(np.diff(feet[..., :2], axis=0), axis=2) / dt,
    )
    standing = speed[np.arange(len(speed)), (feet[1:, :, 2] + feet[:-1, :, 2]).argmin(1)]
    torso = np.linalg.norm(np.diff(states[:, :2], axis=0), axis=1) / dt
    return torso.mean(), np.median(standing), np.percentile(height, 95), -height.min()


def main():
    rows = []
    for name in ("our model", "MuJoCo"):
        outcomes = []
        for scenario in map(load_scenario, [f"ant-{i}" for i in range(5)]):
            plant = mujoco_plant(scenario.dt) if name == "MuJoCo" else None
            outcomes.append(run_closed_loop(scenario, *tuned_solver(scenario, "svddp"), 0, plant))
        gaits = np.array([gait(outcome.simulation.states, scenario.dt) for outcome in outcomes])
        (torso, foot, lift, _), depth = gaits.mean(0), gaits[:, 3].max()
        counts = [
            f"{sum(getattr(o, key) for o in outcomes)} of 5" for key in ("success", "reached")
        ]
        rows.append(
            [
                name,
                *counts,
                f"{torso:.2f} m/s",
                f"{foot:.2f} m/s",
                f"{100 * lift:.0f} cm",
                f"{100 * depth:.1f} cm",
            ]
        )
    print(
        markdown_table(
            ["plant", "success", "reached", "torso", "lowest foot", "foot lift", "deepest sinking"],
            rows,
        )
    )


if __name__ == "__main__":
    main()
