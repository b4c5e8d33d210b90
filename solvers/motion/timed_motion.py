"""A planned motion as a `Solution`, with the problem that lets it be sampled at any time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from svddp.model.problem import Problem, graph_of
from svddp.solvers.motion.splines import Limits, Spline
from svddp.solvers.results.report import Found, Run, report
from svddp.solvers.results.solution import Solution, Status


class Planned(NamedTuple):
    """Attributes:
    lengths: That of the path, and after each pass of the optimiser.
    succeeded: If not, `spline` stays at the start.
    """

    spline: Spline
    message: str
    lengths: Sequence[float] = ()
    succeeded: bool = True


def timed(planned: Planned, limits: Limits, run: Run) -> Solution:
    """As fast as the limits allow with steps of one length."""
    spline = planned.spline
    dt = planned.spline.shortest_step(limits)
    controls = spline.accelerations / dt**2
    found = Found(
        states=np.hstack([spline.positions, spline.velocities / dt])[None],
        controls=controls[None],
        gains=None,
        cost=np.array([spline.length]),
        violation=np.zeros(1),
        status=Status.CONVERGED if planned.succeeded else Status.ITERATION_LIMIT,
        cost_history=np.array([*planned.lengths[:-1], spline.length]),
        message=planned.message,
    )
    graph = graph_of(_double_integrator(*controls.shape))
    return report(graph, graph.values({"dt": dt}), found, 0.0, run)


@lru_cache(maxsize=16)
def _double_integrator(steps: int, joints: int) -> Problem:
    p = Problem(horizon=steps, dt="dt")
    p.parameter("dt", 1.0)
    q, v = p.state("q", joints), p.state("v", joints)
    p.ode(q, v)
    p.ode(v, p.control("a", joints))
    return p
