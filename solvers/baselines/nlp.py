"""A graph as one nonlinear program by multiple shooting, for IPOPT and Fatrop."""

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
    A row or a hidden control is left out at the steps where it has no effect.
    With MX `symbols` the graph is not expanded, which suits compiling it.
    """

    def __init__(self, graph: Graph, symbols: type[ca.SX] | type[ca.MX] = ca.SX) -> None:
        if graph.step_function is not None:
            raise ModelError("IPOPT and Fatrop need symbolic dynamics, not a step_function")
        self.graph = graph
        horizon = graph.horizon
        nx = graph.x.numel()
        nu = graph.u.numel()
        # Which entries of each (x_t, u_t) are variables, and of each (gaps, rows) are constraints.
        self._is_variable = np.ones((horizon + 1, nx + nu), dtype=bool)
        self._is_variable[1:, nx:][:, graph.start_controls] = self._is_variable[-1, nx:] = False
        self._is_imposed = np.hstack([np.ones((horizon, nx), dtype=bool), graph.active_rows])
        self._varying = graph.staged.numel() - graph.schedule.shape[1]

        self.program = self._program(symbols)
        kinds = np.tile([True] * nx + [row.equality for row in graph.running.rows], (horizon, 1))
        path = kinds[self._is_imposed].tolist()
        self.equality = [True] * nx + path + [row.equality for row in graph.terminal.rows]
        rows = graph.active_rows.sum(1).tolist()
        self.sizes = {
            "N": horizon,
            "nx": [nx] * (horizon + 1),
            "nu": self._is_variable[:, nx:].sum(1).tolist(),
            "ng": [nx + rows[0], *rows[1:], len(graph.terminal.rows)],
        }
        bounds = np.tile(np.hstack([graph.state_bounds, graph.control_bounds]), horizon + 1)
        bounds[:, :nx] = [[-np.inf], [np.inf]]
        self._limits = {
            "lbx": ca.DM(bounds[0, self._is_variable.ravel()]),
            "ubx": ca.DM(bounds[1, self._is_variable.ravel()]),
            "lbg": ca.DM(np.where(self.equality, 0, -np.inf)),
            "ubg": ca.DM.zeros(len(self.equality)),
        }

    def _program(self, symbols: type[ca.SX] | type[ca.MX]) -> dict[str, ca.SX | ca.MX]:
        graph, nx = self.graph, self.graph.x.numel()
        variables = symbols.sym("z", int(self._is_variable.sum()))
        z = symbols.zeros(self._is_variable.shape[::-1])
        z[np.flatnonzero(self._is_variable).tolist()] = variables
        x, u = z[:nx, :], z[nx:, :]
        start = symbols.sym("start", nx)
        fixed = symbols.sym("fixed", graph.fixed.numel())
        # With the schedule as numbers, each step keeps only the terms of its own phase.
        varying = symbols.sym("staged", self._varying, graph.horizon + 1)
        staged = ca.vertcat(varying, ca.DM(graph.schedule.T))

        stages, end = stage_functions(graph)
        following, costs, rows = stages(x[:, :-1], u[:, :-1], fixed, staged[:, :-1])
        end_cost, end_rows = end(x[:, -1], u[:, -1], fixed, staged[:, -1])
        path = ca.vec(ca.vertcat(x[:, 1:] - following, rows))
        path = path[np.flatnonzero(self._is_imposed).tolist(), 0]
        return {
            "x": variables,
            "p": ca.vertcat(start, fixed, ca.vec(varying)),
            "f": ca.densify(ca.sum2(costs) + end_cost),
            "g": ca.densify(ca.vertcat(path[:nx, 0], x[:, 0] - start, path[nx:, 0], end_rows)),
        }

    def arguments(self, values: Values, start: Array, states: Array, controls: Array) -> dict:
        """What `nlpsol` takes, with this trajectory as its first guess."""
        guess = np.hstack([states, np.vstack([controls, controls[-1:]])])[self._is_variable]
        staged = values.staged[:, : self._varying].ravel()
        return self._limits | {"x0": guess, "p": np.concatenate([start, values.fixed, staged])}

    def trajectory(self, variables: Array) -> tuple[Array, Array]:
        """The states and controls among `variables`, with zeros for the controls left out."""
        nx = self.graph.x.numel()
        table = np.zeros(self._is_variable.shape)
        table[self._is_variable] = np.ravel(variables)
        return table[:, :nx], table[:-1, nx:]

    def multipliers(self, of_constraints: Array, of_bounds: Array) -> Multipliers:
        """CasADi's `lam_g` and `lam_x`, step by step."""
        nx = self.graph.x.numel()
        path = np.zeros(self._is_imposed.shape)
        without_start = np.delete(of_constraints.ravel(), slice(nx, 2 * nx))
        path[self._is_imposed], end = np.split(without_start, [self._is_imposed.sum()])
        state_bounds, control_bounds = self.trajectory(of_bounds)
        return Multipliers(
            # Fatrop needs the gaps as x_{t+1} - step, which is the other sign.
            dynamics=-path[:, :nx],
            path=path[:, nx:],
            terminal=end,
            state_bounds=state_bounds,
            control_bounds=control_bounds,
        )
