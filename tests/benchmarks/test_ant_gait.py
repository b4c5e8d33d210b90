"""Our ant beside Gymnasium's in MuJoCo, and the measure of a gait."""

import casadi as ca
import numpy as np
import pytest
from mpc.ant_gait import gait_of, mujoco_plant

from svddp.model.problem import graph_of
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


def trot(plant, start, steps=60):
    """The states under a servo that swings the diagonal pairs of legs in turn."""
    states = [start]
    for phase in 2 * np.pi * np.arange(steps) / 30:
        x, target = states[-1], start[7:15].copy()
        target[0::2] = 0.3 * np.sin(phase) * np.array([1, -1, -1, 1])
        lifted = np.maximum(np.cos(phase) * np.array([-1, 1, -1, 1]), 0)
        target[1::2] *= 1 - 0.3 * lifted
        states.append(plant(x, 0.5 * (target - x[7:15]) - 0.07 * x[21:]))
    return np.array(states)


def test_a_scripted_trot_goes_as_far_on_our_model_as_in_mujoco():
    scenario = load_scenario("ant-0")
    graph = graph_of(scenario.mpc_problem())
    step = ca.Function("step", [graph.x, graph.u], [graph.step])
    ours = trot(lambda x, u: step(x, u).full().ravel(), scenario.start)
    theirs = trot(mujoco_plant(scenario.dt), scenario.start)
    distance = np.linalg.norm(theirs[-1, :2])
    assert distance > 0.5
    assert np.linalg.norm(ours[-1, :2] - theirs[-1, :2]) < 0.15 * distance
    assert gait_of(ours, scenario.dt).sinking < 0.01
