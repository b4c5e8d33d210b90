from dataclasses import replace

import numpy as np
import pytest
from robot_files import gymnasium_file

from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.experiments.runs.methods import tuned_solver
from svddp.model import load_mjcf
from svddp.solvers import DDP, SVDDP
from svddp.systems import load_scenario, scenario_names
from svddp.systems.ant import ant


@pytest.mark.filterwarnings("ignore::svddp.model.UnmodelledWarning")
def test_our_ant_moves_as_gymnasiums_does():
    theirs, ours = load_mjcf(gymnasium_file("ant.xml")), ant()
    q, v, torque = np.split(np.random.default_rng(0).normal(size=15 + 14 + 8), [15, 29])
    assert ours.joint_names == theirs.joint_names
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.lower, theirs.upper])
    np.testing.assert_allclose(
        ours.acceleration(q, v, torque), theirs.acceleration(q, v, torque), rtol=1e-8
    )


def test_the_arm_gets_past_the_wall_that_stops_plain_ddp():
    scenario = load_scenario("arm-0")
    problem = scenario.plan_problem()
    plans = [s.solve(problem, scenario.start, controls=scenario.rest) for s in (SVDDP(), DDP())]
    through, trapped = (
        np.linalg.norm(scenario.robot.position(p.states[-1:]) - scenario.goal) for p in plans
    )
    assert plans[0].success
    assert through < 0.1 < 0.3 < trapped


@pytest.mark.parametrize("refine", [False, True])
def test_the_swimmer_gets_round_the_pocket(refine):
    scenario = load_scenario("swimmer-0")
    solver, margin = tuned_solver(scenario, "svddp")
    assert run_closed_loop(scenario, replace(solver, refine=refine), margin, 0).success


def test_every_built_in_scenario_loads_and_starts_outside_its_goal():
    for scenario in map(load_scenario, scenario_names()):
        distance = np.linalg.norm(scenario.robot.position(scenario.start[None]) - scenario.goal)
        assert distance > 5 * scenario.mpc.goal_radius
