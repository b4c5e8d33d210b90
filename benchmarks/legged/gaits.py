"""A Go2's trot and jump with rigid contacts, beside those of Crocoddyl's own example.

Our problem reads its schedule, targets and weights from Crocoddyl's, so both plan the same gait.
Pinocchio judges both plans.
"""

import argparse
import tempfile
from functools import partial
from itertools import groupby
from typing import NamedTuple

import casadi as ca
import crocoddyl
import numpy as np
import pinocchio
from crocoddyl.utils.quadruped import SimpleQuadrupedalGaitProblem
from robot_files import example_file, load_quietly
from timing import in_new_process, interleaved

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.model import Problem, add_legged_robot
from svddp.solvers import DDP

FEET = ["FL_foot", "FR_foot", "RL_foot", "RR_foot"]
DT, FRICTION = 0.01, 0.7
# The settings of Crocoddyl's example of quadrupedal gaits.
GAITS = {
    "trot": lambda gaits, x0: gaits.createTrottingProblem(x0, 0.15, 0.1, DT, 25, 2),
    "jump": lambda gaits, x0: gaits.createJumpingProblem(x0, 0.15, [0.0, 0.3, 0.0], DT, 10, 20),
}
SOLVERS = ["`DDP`", "Crocoddyl, with limits", "Crocoddyl's example"]
# Crocoddyl's cones are penalties. The first weight is its example's, and the distance is in N.
CONE_WEIGHTS, NEAR_THE_CONE = (1e1, 1e2, 1e3, 1e4), 1.0


class Plan(NamedTuple):
    """In Pinocchio's conventions, with a row for each step. The forces are in the world's frame."""

    q: np.ndarray
    v: np.ndarray
    a: np.ndarray
    torques: np.ndarray
    forces: np.ndarray


def go2():
    """Pinocchio's model, whose standing posture has its feet at a height of zero."""
    model = pinocchio.buildModelFromUrdf(example_file("go2.urdf"), pinocchio.JointModelFreeFlyer())
    pinocchio.loadReferenceConfigurations(model, example_file("go2.srdf"))
    q = model.referenceConfigurations["standing"].copy()
    q[2] -= feet_at(model, q)[0, 2]
    model.referenceConfigurations["standing"] = q
    return model, np.concatenate([q, np.zeros(model.nv)])


def feet_at(model, q):
    data = model.createData()
    pinocchio.framesForwardKinematics(model, data, q)
    return np.array([data.oMf[model.getFrameId(foot)].translation for foot in FEET])


def takes_time(node):
    """Crocoddyl's impacts are nodes of their own."""
    return hasattr(node, "differential")


def stance_of(shooting):
    nodes = filter(takes_time, shooting.runningModels)
    return np.array(
        [[f"{foot}_contact" in n.differential.contacts.contacts for foot in FEET] for n in nodes]
    )


def targets_of(shooting, name):
    """For steps 0..T, the weight and the target of Crocoddyl's cost of that name."""
    steps = len(stance_of(shooting))
    weights, targets, step = np.zeros(steps + 1), np.zeros((steps + 1, 3)), 0
    for node in [*shooting.runningModels, shooting.terminalModel]:
        costs = (node.differential if takes_time(node) else node).costs.costs
        if name in costs:
            scale = DT if takes_time(node) and step < steps else 1
            weights[step] += scale * costs[name].weight / 2
            targets[step] = costs[name].cost.residual.reference
        step += takes_time(node)
    return weights, targets


def like_gait(robot, shooting, start):
    """With Crocoddyl's costs on the feet, the centre of mass, the state and the torques."""
    stance = stance_of(shooting)
    p, feet = Problem(len(stance), DT, "semi_implicit"), {}
    for i, (flags, steps) in enumerate(groupby(stance.tolist())):
        feet[p.phase(f"phase {i}", len(list(steps)))] = np.array(FEET)[flags].tolist()
    legs = add_legged_robot(p, robot, feet, friction=FRICTION)
    q, v, torque = legs

    tracked = {f"{foot}_footTrack": legs.positions[foot] for foot in FEET}
    cost = 0
    for name, point in (tracked | {"comTrack": legs.centre_of_mass}).items():
        weights, targets = targets_of(shooting, name)
        weight = p.parameter(f"weight of {name}", weights, per_step=True)
        cost += weight * ca.sumsqr(point - p.parameter(name, targets, per_step=True))
    errors = 500 * 2 * q[4:7], 0.01 * (q[7:] - start[7 : robot.nq]), 10 * v[:6], v[6:]
    regularisation = 5 * ca.sumsqr(ca.vertcat(*errors))
    p.running_cost(cost + DT * (regularisation + 0.05 * ca.sumsqr(torque)))
    p.terminal_cost(cost + regularisation)
    return p


def our_plan(solution):
    """Our base has its quaternion's scalar first, and its linear velocity in the world's frame."""
    q, v = solution.sample("q")[:, [0, 1, 2, 4, 5, 6, 3, *range(7, 19)]], solution.sample("v")
    a = np.diff(v, axis=0) / DT
    for step, change in enumerate(a):
        back = pinocchio.Quaternion(q[step, 3:7]).matrix().T
        v[step, :3] = back @ v[step, :3]
        change[:3] = back @ change[:3] - np.cross(v[step, 3:6], v[step, :3])
    forces = np.stack([solution.sample(f"force on {foot}") for foot in FEET], axis=1)
    return Plan(q=q, v=v[:-1], a=a, torques=solution.sample("u"), forces=forces)


def their_plan(model, solver):
    shooting = solver.problem
    shooting.calc(solver.xs, solver.us)
    steps = [i for i, node in enumerate(shooting.runningModels) if takes_time(node)]
    x = np.array([solver.xs[i] for i in [*steps, shooting.T]])
    datas = [shooting.runningDatas[i].differential for i in steps]
    forces = np.zeros((len(steps), len(FEET), 3))
    for step, foot in np.argwhere(stance_of(shooting)):
        contact = datas[step].multibody.contacts.contacts[f"{FEET[foot]}_contact"]
        forces[step, foot] = contact.f.linear
    return Plan(
        q=x[:, : model.nq],
        v=x[:-1, model.nq :],
        a=np.array([data.xout for data in datas]),
        torques=np.array([solver.us[i] for i in steps]),
        forces=forces,
    )


def slip(model, plan, stance):
    """The furthest that a foot gets from where its stance began."""
    feet, furthest = np.array([feet_at(model, q) for q in plan.q]), 0.0
    anchors = feet[0]
    for step, stands in enumerate(stance, 1):
        anchors = np.where(stands[:, None], anchors, feet[step])
        furthest = max(furthest, np.linalg.norm(feet[step] - anchors, axis=1).max())
    return furthest


def cone_violation(plan):
    sideways = np.linalg.norm(plan.forces[..., :2], axis=-1)
    return max(0.0, (sideways - FRICTION * plan.forces[..., 2]).max())


def dynamics_residual(model, plan):
    data, largest = model.createData(), 0.0
    for q, v, a, torque, forces in zip(plan.q[:-1], *plan[1:], strict=True):
        lacking = pinocchio.rnea(model, data, q, v, a) - np.append(np.zeros(6), torque)
        for foot, force in zip(FEET, forces, strict=True):
            frame, axes = model.getFrameId(foot), pinocchio.LOCAL_WORLD_ALIGNED
            lacking -= pinocchio.computeFrameJacobian(model, data, q, frame, axes)[:3].T @ force
        largest = max(largest, np.abs(lacking).max())
    return largest


def judged(model, plan, stance):
    return [
        f"{1e3 * slip(model, plan, stance):.2g}",
        f"{cone_violation(plan):.2g}",
        f"{np.max(np.abs(plan.torques) / model.effortLimit[6:]):.0%}",
        f"{dynamics_residual(model, plan):.1g}",
    ]


def their_solver(name, cone_weight=None):
    """The example as it is, or held to the torque limits and to pyramids inside the cones."""
    model, x0 = go2()
    shooting = GAITS[name](SimpleQuadrupedalGaitProblem(model, *FEET), x0)
    if cone_weight is None:
        return crocoddyl.SolverFDDP(shooting)
    for node in filter(takes_time, shooting.runningModels):
        for cost_name, item in node.differential.costs.costs.todict().items():
            if cost_name.endswith("frictionCone"):
                item.weight = cone_weight
                item.cost.residual.reference = crocoddyl.FrictionCone(np.eye(3), FRICTION, 4, True)
    return crocoddyl.SolverBoxFDDP(shooting)


def their_solve(solver):
    shooting = solver.problem
    states = [shooting.x0] * (shooting.T + 1)
    if not solver.solve(states, shooting.quasiStatic(states[1:]), 1000, False):
        raise ArithmeticError("Crocoddyl did not converge")


def within_limits(model, name):
    """The solver with the least weight, and so the quickest, whose forces are near their cones."""
    for weight in CONE_WEIGHTS:
        solver = their_solver(name, weight)
        their_solve(solver)
        if cone_violation(their_plan(model, solver)) < NEAR_THE_CONE:
            return solver
    raise ArithmeticError(
        f"no weight keeps Crocoddyl's {name} within {NEAR_THE_CONE} N of the cones"
    )


def measure(name, repeats):
    """For our solver and Crocoddyl's two, the seconds of a solve and the other columns."""
    model, x0 = go2()
    robot = load_quietly(example_file("go2.urdf"), floating=True)
    theirs = [within_limits(model, name), their_solver(name)]
    shooting = theirs[1].problem
    start = x0[[0, 1, 2, 6, 3, 4, 5, *range(7, len(x0))]]
    p, stance = like_gait(robot, shooting, start), stance_of(shooting)
    solution = DDP().solve(p, start)
    if not solution.success:
        raise ArithmeticError(f"the {name} gave {solution}")

    solves = [partial(DDP().solve, p, start), *(partial(their_solve, one) for one in theirs)]
    times = interleaved(solves, repeats)
    plans = [our_plan(solution), *(their_plan(model, solver) for solver in theirs)]
    iterations = [solution.iterations, *(solver.iter + 1 for solver in theirs)]
    return {
        "seconds": times.tolist(),
        "compiling": solution.compile_seconds,
        "columns": [
            [count, *judged(model, plan, stance)]
            for count, plan in zip(iterations, plans, strict=True)
        ],
    }


def rows_of(name, repeats):
    """The first process compiles into an empty cache, and the second has one core."""
    call = f"legged.gaits.measure({name!r}, {repeats})"
    with tempfile.TemporaryDirectory() as empty:
        free = in_new_process(call, SVDDP_CACHE_DIR=empty)
        pinned = in_new_process(call, cores=1, SVDDP_CACHE_DIR=empty)
    print(f"The {name} took {seconds(free['compiling'])} to compile.\n")
    return [
        [name, solver, seconds(free["seconds"][i]), seconds(pinned["seconds"][i]), *columns]
        for i, (solver, columns) in enumerate(zip(SOLVERS, free["columns"], strict=True))
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="solves of each, for the median")
    repeats = parser.parse_args().repeats
    rows = [row for name in GAITS for row in rows_of(name, repeats)]
    header = ["gait", "solver", "solve", "on one core", "iterations", "slip (mm)"]
    header += ["outside the cone (N)", "torque, of its limit", "dynamics' residual (N, N m)"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
