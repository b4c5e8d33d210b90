"""The ant's gait in MuJoCo, and the measure of it."""

from dataclasses import replace

import numpy as np
import pytest
from mpc.ant_gait import gait_of, mujoco_plant

from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.experiments.runs.methods import tuned_solver
from svddp.systems import load_scenario


def test_an_ant_that_is_dragged_along_slips_at_its_own_speed():
    states = np.tile(load_scenario("ant-0").start, (5, 1))
    states[:, 0] = 0.1 * np.arange(5)
    gait = gait_of(states, 0.05)
    assert (gait.torso, gait.lowest_foot, gait.slip) == pytest.approx((2, 2, 2))


def test_mujocos_ant_stands_on_our_ground():
    plant, states = mujoco_plant(0.05), [load_scenario("ant-0").start]
    for _ in range(20):
        states.append(plant(states[-1], np.zeros(8)))
    assert gait_of(np.array(states[-2:]), 0.05).sinking == pytest.approx(0, abs=1e-3)


def test_the_ant_steps_and_does_not_skate_in_mujoco():
    scenario = load_scenario("ant-hard-0")
    short = replace(scenario, mpc=scenario.mpc._replace(steps=30))
    outcome = run_closed_loop(short, *tuned_solver(scenario, "svddp"), 0, mujoco_plant(short.dt))
    gait = gait_of(outcome.simulation.states, short.dt)
    assert outcome.simulation.states[-1, 0] > 0.5
    assert gait.slip < gait.torso / 4
    assert gait.sinking < 0.03 < gait.lift
