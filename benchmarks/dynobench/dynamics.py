"""The equations of Dynobench's robots: rates of change, or for the quadrotor a whole step."""

import casadi as ca
from casadi import cos, sin, vertcat

GRAVITY = 9.81
CRAZYFLIE_MASS = 0.034

# From the car's rear axle to the middle of its trailer.
HITCH_LENGTH = 0.5


def euler(rate):
    """The step function, of (x, u, dt), that integrates `rate` by Euler's method."""
    return lambda x, u, dt: x + dt * rate(x, u)


def unicycle(x, u):
    """x is position and heading; u is speed and turning rate."""
    heading, speed, turning = x[2], u[0], u[1]
    return vertcat(speed * cos(heading), speed * sin(heading), turning)


def second_order_unicycle(x, u):
    """x is position, heading, speed and turning rate; u is the rates of the last two."""
    return vertcat(unicycle(x[:3], x[3:]), u)


def car_with_trailer(x, u):
    """x is position and the headings of car and trailer; u is speed and steering angle."""
    wheelbase = 0.25
    heading, trailer_heading, speed, steering = x[2], x[3], u[0], u[1]
    return speed * vertcat(
        cos(heading),
        sin(heading),
        ca.tan(steering) / wheelbase,
        sin(heading - trailer_heading) / HITCH_LENGTH,
    )


def planar_quadrotor(x, u):
    """x is position and tilt, then their rates; u is two thrusts, where 1 hovers."""
    mass = CRAZYFLIE_MASS
    arm = 0.1
    inertia = 1e-4
    tilt = x[2]
    forces = mass * GRAVITY / 2 * u
    thrust = forces[0] + forces[1]
    return vertcat(
        x[3:],
        -thrust * sin(tilt) / mass,
        thrust * cos(tilt) / mass - GRAVITY,
        arm * (forces[0] - forces[1]) / inertia,
    )


def planar_quadrotor_with_pole(x, u):
    """x is position, tilt and the angle of a 1 m pole to the body, then their rates."""
    mass, pole_mass, arm, inertia = 2.5, 0.25, 0.25, 1.2
    tilt, joint = x[2], x[3]
    pole, pole_rate = tilt + joint, x[6] + x[7]
    forces = mass * GRAVITY / 2 * u
    thrust = forces[0] + forces[1]
    tilt_acceleration = arm * (forces[0] - forces[1]) / inertia
    tension = pole_mass * (thrust * cos(joint) + mass * pole_rate**2) / (mass + pole_mass)
    return vertcat(
        x[4:],
        (tension * sin(pole) - thrust * sin(tilt)) / mass,
        (thrust * cos(tilt) - tension * cos(pole)) / mass - GRAVITY,
        tilt_acceleration,
        -thrust * sin(joint) / mass - tilt_acceleration,
    )


def acrobot(x, u):
    """Links of 1 m and 1 kg. x is shoulder and elbow, then their rates; u is the elbow's torque."""
    inertia = 0.33333
    shoulder, elbow, shoulder_rate, elbow_rate = x[0], x[1], x[2], x[3]
    coupling, coriolis = 0.5 * cos(elbow), 0.5 * sin(elbow)
    upper_gravity = 1.5 * GRAVITY * sin(shoulder)
    lower_gravity = 0.5 * GRAVITY * sin(shoulder + elbow)
    mass_matrix = ca.blockcat(
        [[2 * inertia + 1 + 2 * coupling, inertia + coupling], [inertia + coupling, inertia]]
    )
    torques = vertcat(
        coriolis * elbow_rate * (2 * shoulder_rate + elbow_rate) - upper_gravity - lower_gravity,
        u - coriolis * shoulder_rate**2 - lower_gravity,
    )
    return vertcat(x[2:], ca.solve(mass_matrix, torques))


def quaternion_product(a, b):
    """Quaternions are x, y, z, w."""
    return vertcat(
        a[3] * b[:3] + b[3] * a[:3] + ca.cross(a[:3], b[:3]),
        a[3] * b[3] - ca.dot(a[:3], b[:3]),
    )


def small_rotation(rotation_vector):
    """Its quaternion by a series, which unlike the closed form has derivatives at zero."""
    half = rotation_vector / 2
    squared = ca.sumsqr(half)
    return vertcat(half * (1 - squared / 6 + squared**2 / 120), 1 - squared / 2 + squared**2 / 24)


def quadrotor_step(x, u, dt):
    """x is position, quaternion, velocity and body rates; u is four thrusts, where 1 hovers."""
    mass = CRAZYFLIE_MASS
    arm = 0.707106781 * 0.046
    drag_arm = 0.006
    inertia = ca.DM([16.571710e-6, 16.655602e-6, 29.261652e-6])
    position, velocity, body_rates = x[:3], x[7:10], x[10:]
    q = x[3:7] / ca.norm_2(x[3:7])
    forces = mass * GRAVITY / 4 * u
    up = vertcat(
        2 * (q[0] * q[2] + q[3] * q[1]),
        2 * (q[1] * q[2] - q[3] * q[0]),
        1 - 2 * (q[0] ** 2 + q[1] ** 2),
    )
    torque = vertcat(
        arm * (forces[2] + forces[3] - forces[0] - forces[1]),
        arm * (forces[1] + forces[2] - forces[0] - forces[3]),
        drag_arm * (forces[1] + forces[3] - forces[0] - forces[2]),
    )
    return vertcat(
        position + dt * velocity,
        quaternion_product(q, small_rotation(body_rates * dt)),
        velocity + dt * (ca.sum1(forces) / mass * up - vertcat(0, 0, GRAVITY)),
        body_rates + dt * (ca.cross(inertia * body_rates, body_rates) + torque) / inertia,
    )
