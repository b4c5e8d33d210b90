"""One problem solved from several threads gives the answers of one thread."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from examples import pillar

from svddp.model.problem import graph_of
from svddp.solvers import DDP, SVDDP, UGMPPI, Fatrop, Ipopt

SOLVERS = [DDP(), SVDDP(rounds=2), UGMPPI(samples=64, max_iterations=5), Ipopt(), Fatrop()]


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)
def test_threads_give_the_serial_answers_from_a_cold_start(solver):
    problem = pillar()

    def solve(i):
        solution = solver.solve(problem, [0, 0.1 * i, 0], parameters={"goal": [5, 4 + 0.1 * i]})
        return solution.status, solution.iterations, solution.cost, solution.states

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, range(6)))
    np.testing.assert_equal(together, [solve(i) for i in range(6)])


def test_threads_share_one_graph():
    problem = pillar()
    with ThreadPoolExecutor(4) as pool:
        graphs = list(pool.map(graph_of, [problem] * 8))
    assert all(graph is graphs[0] for graph in graphs)
