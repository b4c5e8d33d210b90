"""From a new process to its first solution: with a cold and a warm cache, and from SymPy."""

import tempfile
import time

from timing import in_new_process


def car():
    from svddp.solvers import SVDDP
    from svddp.systems import load_scenario

    scenario = load_scenario("car-0")
    return SVDDP().solve(scenario.plan_problem(), scenario.start).success


def pendulum(links=5):
    """Equations by Kane's method, then a solve with the default integrator."""
    import sympy
    from sympy.physics import mechanics

    from svddp.model import Problem
    from svddp.solvers import DDP

    q, v = (sympy.Matrix(mechanics.dynamicsymbols(f"{name}:{links}")) for name in "qv")
    torques = sympy.Matrix(sympy.symbols(f"u:{links}"))
    world = mechanics.ReferenceFrame("N")
    point = mechanics.Point("O")
    bodies = []
    loads = []
    point.set_vel(world, 0)
    for i in range(links):
        frame = world.orientnew(f"A{i}", "Axis", [q[i], world.z])
        frame.set_ang_vel(world, v[i] * world.z)
        pivot = point
        point = point.locatenew(f"P{i}", -0.3 * frame.y)
        point.v2pt_theory(pivot, world, frame)
        bodies.append(mechanics.Particle(f"bob{i}", point, 1))
        loads += [(point, -9.81 * world.y), (frame, torques[i] * world.z)]
    kane = mechanics.KanesMethod(world, list(q), list(v), kd_eqs=list(q.diff() - v))
    kane.kanes_equations(bodies, loads)

    p = Problem(50, 0.02)
    p.control(torques, lower=-20, upper=20)
    p.mechanics(p.state(q), p.state(v), kane.mass_matrix, kane.forcing)
    error = q - sympy.ones(links, 1)
    p.running_cost(error.dot(error) + 0.01 * v.dot(v) + 0.001 * torques.dot(torques))
    return DDP().solve(p, [0] * (2 * links)).success


def timed(call, cache):
    began = time.perf_counter()
    if not in_new_process(f"{__name__}.{call}()", SVDDP_CACHE_DIR=cache):
        raise ArithmeticError(f"{call} did not succeed")
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = timed("car", cache), timed("car", cache)
        print(f"car-0: {cold:.1f} s cold, {warm:.1f} s warm ({cold / warm:.1f} times)")
        print(f"5-link pendulum from SymPy, cold: {timed('pendulum', cache):.0f} s")
