"""A graph as one nonlinear program by multiple shooting, for IPOPT and Fatrop."""

from typing import Any

import casadi as ca
import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.solvers.results.evaluation import stage_functions
from svddp.solvers.results.multipliers import Multipliers


class Transcription:
    """Variables are ordered x_0, u_0, x_1, ..., x_T, and constraints step by step, as Fatrop needs.

    Bounds are bounds on the variables. The start is the equality of step 0, after its dynamics.
    With MX `symbols` the graph is not expanded, which suits compiling it.
    """

    def __init__(self, graph: Graph, symbols: Any = ca.SX) -> None:
        if graph.step_function is not None:
            raise ModelError("IPOPT and Fatrop need symbolic dynamics, not a step_function")
        self.graph = graph
        horizon, nx, nu = graph.horizon, graph.x.numel(), graph.u.numel()
        inputs = [graph.x, graph.u, graph.fixed, graph.staged]
        stages, end = stage_functions(graph)
        self._step = ca.Function("step", inputs, [graph.step]).mapaccum(horizon)

        z, last = symbols.sym("z", nx + nu, horizon), symbols.sym("x", nx)
        start, fixed = symbols.sym("start", nx), symbols.sym("fixed", graph.fixed.numel())
        staged = symbols.sym("staged", graph.staged.numel(), horizon + 1)
        x = ca.horzcat(z[:nx, :], last)
        following, costs, rows = stages(x[:, :-1], z[nx:, :], fixed, staged[:, :-1])
        end_cost, end_rows = end(last, symbols.zeros(nu), fixed, staged[:, -1])
        gaps = x[:, 1:] - following
        at_start = [i for i, row in enumerate(graph.running.rows) if not row.skips_start]
        self._at_start = at_start
        path = [row.equality for row in graph.running.rows]
        self.program = {
            "x": ca.vertcat(ca.vec(z), last),
            "p": ca.vertcat(start, fixed, ca.vec(staged)),
            "f": ca.densify(ca.sum2(costs) + end_cost),
            "g": ca.densify(
                ca.vertcat(
                    *(gaps[:, 0], x[:, 0] - start, *[rows[i, 0] for i in at_start]),
                    ca.vec(ca.vertcat(gaps, rows)[:, 1:]),
                    end_rows,
                )
            ),
        }
        self.equality = [True] * (2 * nx) + [path[i] for i in at_start]
        self.equality += ([True] * nx + path) * (horizon - 1)
        self.equality += [row.equality for row in graph.terminal.rows]
        self.sizes = {
            "N": horizon,
            "nx": [nx] * (horizon + 1),
            "nu": [nu] * horizon + [0],
            "ng": [nx + len(at_start), *[len(path)] * (horizon - 1), len(graph.terminal.rows)],
        }
        bounds = np.tile(np.hstack([graph.state_bounds, graph.control_bounds]), horizon + 1)
        bounds[:, :nx] = [[-np.inf], [np.inf]]
        self._limits = {
            "lbx": ca.DM(bounds[0, :-nu]),
            "ubx": ca.DM(bounds[1, :-nu]),
            "lbg": ca.DM(np.where(self.equality, 0, -np.inf)),
            "ubg": ca.DM.zeros(len(self.equality)),
        }

    def arguments(self, values: Values, start: Array, states: Array, controls: Array) -> dict:
        """What `nlpsol` takes, with this trajectory as its first guess."""
        guess = np.concatenate([np.hstack([states[:-1], controls]).ravel(), states[-1]])
        parameters = np.concatenate([start, values.fixed, values.staged.ravel()])
        return self._limits | {"x0": guess, "p": parameters}

    def trajectory(self, variables: Array) -> tuple[Array, Array]:
        """The states and controls among `variables`."""
        nx, nu = self.graph.x.numel(), self.graph.u.numel()
        table = np.append(variables, np.zeros(nu)).reshape(-1, nx + nu)
        return table[:, :nx], table[:-1, nx:]

    def multipliers(self, of_constraints: Array, of_bounds: Array) -> Multipliers:
        """CasADi's `lam_g` and `lam_x`, step by step."""
        horizon, nx, rows = self.graph.horizon, self.graph.x.numel(), len(self.graph.running.rows)
        sizes = [nx, nx, len(self._at_start), (horizon - 1) * (nx + rows)]
        first_gap, _, first_rows, later, end = np.split(of_constraints.ravel(), np.cumsum(sizes))
        later = later.reshape(horizon - 1, nx + rows)
        path = np.vstack([np.zeros(rows), later[:, nx:]])
        path[0, self._at_start] = first_rows
        state_bounds, control_bounds = self.trajectory(of_bounds)
        return Multipliers(
            # Fatrop needs the gaps as x_{t+1} - step, which is the other sign.
            dynamics=-np.vstack([first_gap, later[:, :nx]]),
            path=path,
            terminal=end,
            state_bounds=state_bounds,
            control_bounds=control_bounds,
        )

    def simulate(self, values: Values, start: Array, controls: Array) -> Array:
        """The states that `controls` give."""
        later = self._step(start, controls.T, values.fixed, values.staged[:-1].T)
        return np.vstack([start, later.full().T])
