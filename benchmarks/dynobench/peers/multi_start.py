"""IPOPT from one first guess after another."""

from dynobench.judge import MAX_MISS
from dynobench.peers.guesses import guesses
from dynobench.runs import Attempt
from dynobench.statement import build_problem
from svddp.solvers import Ipopt

# The share of the time limit that one start may use, so that a hopeless one leaves time for others.
SHARE_PER_START = 0.2


class MultiStartIpopt:
    """Only solving is timed, and the start that is under way at the time limit may finish."""

    goal_tolerance = MAX_MISS

    def __init__(self, case):
        self.case = case
        self.problem = build_problem(case)

    def attempts(self, seed, time_limit):
        # One limit for all starts, since each new value would build the program again.
        solver = Ipopt(max_seconds=SHARE_PER_START * time_limit)
        elapsed = 0.0
        for guess in guesses(self.case, seed):
            solution = solver.solve(self.problem, self.case.start, **guess)
            elapsed += solution.solve_seconds
            yield Attempt.of(solution, elapsed)
            if elapsed >= time_limit:
                return
