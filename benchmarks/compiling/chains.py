"""Jacobians of the forward dynamics of a spatial chain of point masses, at any size."""

import casadi as ca

from svddp.model.expressions.linear import factorise


def chain_jacobian(links):
    """The accelerations' Jacobian by angles, rates and torques, as a CasADi function."""
    z = ca.SX.sym("z", 3 * links)
    q, v, torque = ca.vertsplit(z, links)
    rotation = ca.SX.eye(3)
    point = ca.SX.zeros(3)
    mass = 0.05 * ca.SX.eye(links)
    height = 0
    for i in range(links):
        turn = ca.SX.eye(3)
        a, b = [(0, 2), (1, 2)][i % 2]
        turn[a, a] = turn[b, b] = ca.cos(q[i])
        turn[a, b] = -ca.sin(q[i])
        turn[b, a] = ca.sin(q[i])
        rotation = rotation @ turn
        point += rotation[:, 2] * (0.4 + 0.03 * i)
        motion = ca.jacobian(point, q)
        mass, height = mass + motion.T @ motion, height + point[2]
    momentum = mass @ v
    bias = ca.jtimes(momentum, q, v) - ca.gradient(ca.dot(v, momentum) / 2 - 9.81 * height, q)
    acceleration = ca.cse(factorise(mass)(torque - bias))
    return ca.Function("chain", [z], [ca.cse(ca.densify(ca.jacobian(acceleration, z)))])
