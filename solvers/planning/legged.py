"""How the solve of a legged robot differs: its first guess and its barriers."""

import numpy as np

from svddp.model.contacts.standing import has_legs, supported
from svddp.model.trajectories.completion import completed, whole_states
from svddp.solvers.interface.base import Request
from svddp.solvers.planning.job import Job
from svddp.solvers.primal_dual.far_start import FarStart

# Each mode's first mu. Small ones are quickest on a gentle gait, and large ones on one that is at
# its limits. Given an earlier solution's multipliers, the first modes take the second list.
BARRIERS = (1e-5, 1e-5, 1e-6, 1e-5, 1e-4, 1e-4, 1e-3, 1e-2)
WARM_BARRIERS = (1e-12, 1e-10, 1e-8, 1e-7)
FAR_START = FarStart(
    exact_below=np.array([1e-7, 1e-7, 1e-8, 1e-6, 1e-6, 1e-9, 1e-6, 1e-8]),
    barrier_share=np.array([0.3, 3.0, 0.3, 0.3, 0.3, 1.0, 1.0, 3.0]),
    proximal=np.array([1e-6, 1e-6, 1e-6, 1e-7, 1e-6, 1e-7, 1e-6, 1e-8]),
)


def prepared(job: Job) -> Job:
    """The job itself, unless its problem has a legged robot."""
    if not has_legs(job.request.graph):
        return job
    return job._replace(request=_standing(job.request))


def _standing(request: Request) -> Request:
    """With what the user left out of the guess: the robot stands where it starts."""
    graph, guess, values, start = request.graph, request.guess, request.values, request.start
    if guess.from_solution and guess.states is not None:
        return request
    states = whole_states(graph, values, start, guess.controls, guess.states)
    states = states[:, : len(graph.state_names)]
    controls = completed(graph, values, start, supported(graph, states, guess.controls), states)
    return request._replace(guess=guess._replace(controls=controls, states=states))
