"""The first guess for a legged robot: it holds its posture, and its feet share its weight."""

from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from svddp.model.contacts.feet import ContactPoint
from svddp.model.graph import Graph
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import actuator_force
from svddp.model.robots.tree import Tree
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.variables import Bounded

# Of a joint in a gait, in radians or metres per second.
_SPEED = 10.0


@dataclass(frozen=True, eq=False)
class LeggedControl(Bounded):
    """The control `u` of a legged robot, which the forces at its `points` follow.

    Attributes:
        first_state: The index of the robot's first coordinate among the states.
        first_control: That of this control's first entry among the controls.
    """

    tree: Tree
    points: tuple[ContactPoint, ...]
    first_state: int
    first_control: int


def legged_controls(graph: Graph) -> list[LeggedControl]:
    """One for each legged robot."""
    return [control for control in graph.controls if isinstance(control, LeggedControl)]


def has_legs(graph: Graph) -> bool:
    return bool(legged_controls(graph))


def require_semi_implicit(integrator: str) -> None:
    """Under any other step, a foot that is held at the steps would bounce between them."""
    if integrator != "semi_implicit":
        raise ModelError(
            f"rigid contacts need Problem(..., integrator='semi_implicit'), not {integrator!r}"
        )


def supported(graph: Graph, states: Array, controls: Array) -> Array:
    """`controls`, with those that hold up the `states` for each robot that has no force yet."""
    require_semi_implicit(graph.integrator)
    controls = controls.copy()
    for legged in legged_controls(graph):
        end = legged.first_control + legged.size
        u = controls[:, legged.first_control : end]
        forces = controls[:, end : end + 3 * len(legged.points)]
        if forces.any():
            continue
        forces[:] = _shared_weight(legged)
        if np.all(u == np.clip(0, legged.lower, legged.upper)):
            holding = graph.derived(legged, partial(_holding_controls, legged, graph.horizon))
            q = states[:-1, legged.first_state :][:, : legged.tree.nq]
            u[:] = holding(q.T, forces.T).full().T.clip(legged.lower, legged.upper)
    return controls


def typical_sizes(graph: Graph) -> Array:
    """For each entry of `x` and then of `u`, the size that it has in a gait; 0 if not known.

    A robot that stands still shows nothing of the speeds and sideways forces that it will reach.
    """
    states, controls = np.zeros(graph.x.numel()), np.zeros(graph.u.numel())
    for legged in legged_controls(graph):
        tree, end = legged.tree, legged.first_control + legged.size
        states[legged.first_state + tree.nq :][: tree.nv] = _SPEED
        reach = np.maximum(-legged.lower, legged.upper)
        controls[legged.first_control : end] = np.where(np.isfinite(reach), reach, 0)
        controls[end : end + 3 * len(legged.points)] = np.linalg.norm(_weight(tree))
    return np.concatenate([states, controls])


def _weight(tree: Tree) -> Array:
    return sum(body.inertia.mass for body in tree.bodies) * np.array(tree.gravity)


def _shared_weight(legged: LeggedControl) -> Array:
    stands = np.transpose([point.stands for point in legged.points])
    shares = stands / np.maximum(stands.sum(1, keepdims=True), 1)
    return np.asarray(np.kron(shares, -_weight(legged.tree)), dtype=float)


def _holding_controls(legged: LeggedControl, horizon: int) -> ca.Function:
    """From `q` and the forces at each step, the `u` that comes nearest to holding the joints."""
    tree = legged.tree
    q, forces = ca.SX.sym("q", tree.nq), ca.SX.sym("forces", 3, len(legged.points))
    posture, rest, u = Posture(tree, q), ca.SX.zeros(tree.nv), ca.SX.sym("u", legged.size)
    loads = [point.load(posture, forces[:, i]) for i, point in enumerate(legged.points)]
    if tree.actuation:
        activation = ca.SX.zeros(len(tree.actuation.activations))
        exerted = tree.actuation.unlimited().force(posture, rest, u, activation)
    else:
        exerted = actuator_force(posture, rest, u, ca.SX(0, 1))
    lacking = posture.inverse_dynamics(rest, rest, loads) - exerted
    gain = ca.sparsify(ca.jacobian(exerted, u))
    # A control that acts only through an activation has no gain, and so stays zero.
    normal = gain.T @ gain + 1e-12 * ca.SX.eye(legged.size)
    best = ca.substitute(ca.solve(normal, gain.T @ lacking), u, ca.SX.zeros(legged.size))
    return ca.Function("holding", [q, ca.vec(forces)], [ca.densify(best)]).map(horizon)
