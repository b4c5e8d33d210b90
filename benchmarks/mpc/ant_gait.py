"""How the ant walks and whether it arrives, on our model and with Gymnasium's ant in MuJoCo."""

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import mujoco
import numpy as np
from robot_files import gymnasium_file

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.runs.closed_loop import Outcome, run_closed_loop
from svddp.experiments.runs.methods import tuned_solver
from svddp.systems import load_scenario
from svddp.systems.ant import GROUND_HEIGHT, LEG_RADIUS, LEGS, ant

# The controller was developed on hard fields with seeds below 100, so it has seen none of these.
HELD_OUT = range(1000, 1010)
FIELDS = ("built-in", "hard")
PLANTS = {"ours": "our model", "mujoco": "MuJoCo"}
HEADER = (
    *("fields", "plant", "success", "collided", "most steps"),
    *("torso", "lowest foot", "slip", "foot lift", "deepest sinking"),
)


class Gait(NamedTuple):
    """Speeds are in m/s. Heights are in metres, from where a foot begins to touch.

    Attributes:
        torso: Its mean speed.
        lowest_foot: The median speed of that foot's centre, which moves as the foot rolls.
        slip: The median speed of its lowest point over the ground.
        lift: The 95th percentile of the feet's heights.
        sinking: The greatest depth of any foot.
    """

    torso: float
    lowest_foot: float
    slip: float
    lift: float
    sinking: float


class Run(NamedTuple):
    outcome: Outcome
    gait: Gait


def mujoco_plant(dt: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Gymnasium's file as it is, with its own contacts, joint limits and integrator."""
    model = mujoco.MjModel.from_xml_path(str(gymnasium_file("ant.xml")))
    data = mujoco.MjData(model)
    driven = [model.joint(joint).name for joint in model.actuator_trnid[:, 0]]
    order = [ant().joint_names.index(name) for name in driven]

    def plant(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        data.qpos = x[: model.nq]
        data.qvel = x[model.nq :]
        data.ctrl = u[order]
        mujoco.mj_step(model, data, round(dt / model.opt.timestep))
        return np.concatenate([data.qpos, data.qvel])

    return plant


def of_feet(measure: Callable[[str, np.ndarray], np.ndarray], states: np.ndarray) -> np.ndarray:
    """By step and foot."""
    return np.array([[measure(f"foot_{leg}", x[: ant().nq]) for leg in LEGS] for x in states])


def gait_of(states: np.ndarray, dt: float) -> Gait:
    """From the positions alone, so that it does not depend on a plant's idea of contact."""
    centres = of_feet(ant().frame_position, states)
    rotations = of_feet(ant().frame_rotation, states)
    heights = centres[..., 2] - LEG_RADIUS - GROUND_HEIGHT
    lowest = np.arange(len(states) - 1), (heights[1:] + heights[:-1]).argmin(1)
    moves = np.diff(centres[..., :2], axis=0)[lowest]
    turns = (rotations[1:] @ rotations[:-1].swapaxes(-1, -2))[lowest]
    rolled = LEG_RADIUS * (turns[:, :2, 2] - turns[:, 2, :2]) / 2
    return Gait(
        torso=np.linalg.norm(np.diff(states[:, :2], axis=0), axis=1).mean() / dt,
        lowest_foot=np.median(np.linalg.norm(moves, axis=1)) / dt,
        slip=np.median(np.linalg.norm(moves - rolled, axis=1)) / dt,
        lift=np.percentile(heights, 95),
        sinking=-heights.min(),
    )


def run(name: str, seed: int, plant: str) -> Run:
    """SVDDP with its shipped options. The runs are slow, so each says how it ended."""
    scenario = load_scenario(name)
    stepper = mujoco_plant(scenario.dt) if plant == "mujoco" else None
    outcome = run_closed_loop(scenario, *tuned_solver(scenario, "svddp"), seed, stepper)
    ending = "success" if outcome.success else "failure"
    steps = len(outcome.simulation.controls)
    print(f"{name}, {PLANTS[plant]}: {ending} after {steps} steps", file=sys.stderr)
    return Run(outcome=outcome, gait=gait_of(outcome.simulation.states, scenario.dt))


def runs_on(fields: str, plant: str, seeds: Sequence[int]) -> list[Run]:
    """One run on each field. That on a hard field has the field's seed."""
    if fields == "hard":
        return [run(f"ant-hard-{seed}", seed, plant) for seed in seeds]
    return [run(f"ant-{i}", 0, plant) for i in range(5)]


def cells(runs: Sequence[Run]) -> list[object]:
    """The gait's figures are means over the runs, but for the sinking, which is the worst."""
    outcomes = [each.outcome for each in runs]
    mean = Gait(*np.mean([each.gait for each in runs], axis=0))
    return [
        f"{sum(outcome.success for outcome in outcomes)} of {len(runs)}",
        sum(outcome.violation > 0 for outcome in outcomes),
        max(len(outcome.simulation.controls) for outcome in outcomes),
        f"{mean.torso:.2f} m/s",
        f"{mean.lowest_foot:.3f} m/s",
        f"{mean.slip:.3f} m/s",
        f"{100 * mean.lift:.0f} cm",
        f"{100 * max(each.gait.sinking for each in runs):.1f} cm",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", nargs="+", choices=FIELDS, default=FIELDS)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=HELD_OUT, help="of hard fields")
    options = parser.parse_args()
    rows = [
        [fields, PLANTS[plant], *cells(runs_on(fields, plant, options.seeds))]
        for fields in options.fields
        for plant in options.plants
    ]
    print(markdown_table(HEADER, rows))
