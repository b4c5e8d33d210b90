"""One iteration, and a whole solve, beside Crocoddyl's C++ models on the same problems."""

import casadi as ca
import crocoddyl
import numpy as np
import pinocchio
from robot_files import example_file
from timing import in_new_process, interleaved, iterating

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.model import Problem, load_urdf
from svddp.model.robots.spatial import quaternion_rate
from svddp.solvers import DDP

HORIZON = 50


def unicycle():
    p = Problem(HORIZON, 0.1, "euler")
    x = p.state("x", 3)
    u = p.control("u", 2)
    p.ode(x, [u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]])
    p.running_cost(0.5 * ca.sumsqr(x) + 0.5 * ca.sumsqr(u))
    p.terminal_cost(0.5 * ca.sumsqr(x))
    model = crocoddyl.ActionModelUnicycle()
    x0 = np.array([-1.0, -1.0, 1.0])
    model.costWeights = np.ones(2)
    return p, x0, np.zeros(2), crocoddyl.ShootingProblem(x0, [model] * HORIZON, model)


def multibody(model, actuation, frame, goal, rest, x0, dt):
    """Crocoddyl's side of `add_costs`."""
    state, nu = actuation.state, actuation.nu
    moving = crocoddyl.ActivationModelWeightedQuad(np.repeat([0.0, 1.0], model.nv))
    miss = crocoddyl.ResidualModelFrameTranslation(state, model.getFrameId(frame), goal, nu)
    terms = {
        "goal": crocoddyl.CostModelResidual(state, miss),
        "speed": crocoddyl.CostModelResidual(
            state, moving, crocoddyl.ResidualModelState(state, nu)
        ),
        "effort": crocoddyl.CostModelResidual(state, crocoddyl.ResidualModelControl(state, rest)),
    }
    steps = []
    for weights, length in (
        ({"goal": 10, "speed": 1, "effort": 0.1}, dt),
        ({"goal": 100, "speed": 1}, 0),
    ):
        costs = crocoddyl.CostModelSum(state, nu)
        for name, weight in weights.items():
            costs.addCost(name, terms[name], weight)
        dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, actuation, costs)
        steps.append(crocoddyl.IntegratedActionModelEuler(dynamics, length))
    return crocoddyl.ShootingProblem(x0, [steps[0]] * HORIZON, steps[1])


def add_costs(p, miss, velocity, effort):
    p.integral_cost(5 * ca.sumsqr(miss) + 0.5 * ca.sumsqr(velocity) + 0.05 * ca.sumsqr(effort))
    p.terminal_cost(50 * ca.sumsqr(miss) + 0.5 * ca.sumsqr(velocity))


def quadrotor():
    dt = 0.03
    goal = np.array([1, 0.5, 1.0])
    inertia = np.array([0.0032, 0.0032, 0.0055])
    hover = np.full(4, 1.22625)
    arms = 0.17 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0.0]])
    twists = 0.016 * np.array([1, -1, 1, -1])
    model = pinocchio.Model()
    joint = model.addJoint(
        0, pinocchio.JointModelFreeFlyer(), pinocchio.SE3.Identity(), "root_joint"
    )
    model.appendBodyToJoint(
        joint, pinocchio.Inertia(0.5, np.zeros(3), np.diag(inertia)), pinocchio.SE3.Identity()
    )
    model.addJointFrame(joint)
    turning = crocoddyl.ThrusterType.CW, crocoddyl.ThrusterType.CCW
    rotors = [
        crocoddyl.Thruster(pinocchio.SE3(np.eye(3), arm), 0.016, turning[i % 2])
        for i, arm in enumerate(arms)
    ]
    actuation = crocoddyl.ActuationModelFloatingBaseThrusters(
        crocoddyl.StateMultibody(model), rotors
    )
    theirs = multibody(model, actuation, "root_joint", goal, hover, actuation.state.zero(), dt)

    p = Problem(HORIZON, dt, "semi_implicit")
    position, attitude = p.state("position", 3), p.state("attitude", 4)
    velocity = p.state("velocity", 3)
    spin = p.state("spin", 3)
    forces = p.control("forces", 4)
    w, x, y, z = ca.vertsplit(attitude)
    up = ca.vertcat(
        2 * (x * z + w * y), 2 * (y * z - w * x), w**2 - x**2 - y**2 + z**2
    ) / ca.sumsqr(attitude)
    torque = ca.DM(np.vstack([arms[:, 1], -arms[:, 0], twists])) @ forces
    p.ode(position, velocity)
    p.ode(attitude, quaternion_rate(attitude, spin))
    p.ode(velocity, 2 * ca.sum1(forces) * up - [0, 0, 9.81])
    p.ode(spin, (torque - ca.cross(spin, spin * inertia)) / inertia)
    add_costs(p, position - goal, ca.vertcat(velocity, spin), forces - hover)
    return p, np.eye(13)[3], hover, theirs


def panda():
    dt = 0.02
    goal = np.array([0.4, 0.4, 0.3])
    path = str(example_file("panda.urdf"))
    robot = load_urdf(path, locked={"panda_finger_joint1": 0})
    x0 = np.concatenate([[-0.3, 0, 0, -2, 0, 2, 0.8], np.zeros(7)])
    whole = pinocchio.buildModelFromUrdf(path)
    model = pinocchio.buildReducedModel(whole, [8, 9], pinocchio.neutral(whole))
    hold = robot.inverse_dynamics(x0[:7], x0[7:], x0[7:])
    actuation = crocoddyl.ActuationModelFull(crocoddyl.StateMultibody(model))

    # Crocoddyl's model has no joint damping and no torque limits, so ours cancels and omits them.
    p = Problem(HORIZON, dt, "semi_implicit")
    q = p.state("q", 7)
    v = p.state("v", 7)
    torque = p.control("torque", 7)
    p.ode(q, v)
    p.ode(v, robot.acceleration(q, v, torque + v * model.damping))
    add_costs(p, robot.frame_position("panda_hand", q) - goal, v, torque - hold)
    return p, x0, hold, multibody(model, actuation, "panda_hand", goal, hold, x0, dt)


def measure(build):
    p, x0, rest, shooting = build()
    controls = [rest] * HORIZON
    states = shooting.rollout(controls)
    theirs = crocoddyl.SolverDDP(shooting)
    ours = DDP()
    theirs.solve(states, controls, 200, True)
    solution = ours.solve(p, x0, controls=rest)
    their_cost = theirs.cost
    their_iterations = theirs.iter + 1
    if not (solution.success and abs(solution.cost / their_cost - 1) < 0.02):
        raise ArithmeticError(
            f"{build.__name__}: {solution} is not comparable with cost {their_cost}"
        )

    def their_solve():
        theirs.solve(states, controls, 200, True)

    calls = [
        iterating(p, x0, 50, controls=rest),
        their_solve,
        lambda: ours.solve(p, x0, controls=rest),
    ]
    eight_modes, their_time, our_time = interleaved(calls, 60)
    iteration = eight_modes / 50
    their_iteration = their_time / their_iterations
    return [
        *(seconds(iteration), seconds(their_iteration), f"{8 * their_iteration / iteration:.1f}"),
        f"{seconds(our_time)} ({solution.iterations})",
        f"{seconds(their_time)} ({their_iterations})",
        *(f"{their_time / our_time:.2f}", f"{solution.cost / their_cost - 1:+.0e}"),
    ]


def main():
    header = ["problem", "cores", "iteration, 8 modes", "Crocoddyl, 1 mode"]
    header += ["speed-up per trajectory", "`DDP` solve (iterations)", "Crocoddyl solve"]
    rows = [
        [name, cores, *in_new_process(f"{__name__}.measure({__name__}.{name})", cores)]
        for name in ("unicycle", "quadrotor", "panda")
        for cores in (2, 1)
    ]
    print(markdown_table([*header, "speed-up", "cost difference"], rows))
