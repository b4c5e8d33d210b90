"""The files that `plan` and `mpc` write: a picture, an animation and a trajectory as CSV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from svddp.experiments.commands.subjects import Subject
from svddp.experiments.display.csv_files import write_trajectory
from svddp.experiments.display.figures import check_target, saved
from svddp.experiments.display.motion import motion_of
from svddp.experiments.display.solution_plots import plot_solution
from svddp.experiments.plane.animation import animate
from svddp.experiments.plane.xy_plot import plot_xy
from svddp.experiments.plots import mpc_plots
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.experiments.runs.user_code import UserProblem
from svddp.model import ModelError
from svddp.model.problem import graph_of
from svddp.model.support.checks import one_of
from svddp.model.variables import labels
from svddp.solvers import Simulation, Solution
from svddp.systems import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """The files to write, and the names of the two axes to draw in place of the usual picture."""

    plot: str | None
    animation: str | None
    csv: str | None
    xy: tuple[str, str] | None

    def check(self, subjects: Sequence[Subject], task: str) -> None:
        """Refuse what could not be written, before any work is spent on it."""
        if self.plot:
            check_target(self.plot)
        for path, suffix in ((self.animation, ".gif"), (self.csv, ".csv")):
            if path:
                check_target(path, (suffix,))
        if len(subjects) > 1 and (self.csv or (self.plot and not self.draws_fields(subjects))):
            option = "--csv" if self.csv else "--plot"
            raise ModelError(f"{option} holds one problem here, but {len(subjects)} were named")
        first = subjects[0]
        if self.xy:
            self._check_axes(first, task)
        elif self.animation and isinstance(first, UserProblem) and first.points is None:
            raise ModelError(
                f"an animation of {first.name} needs a point: give --xy X Y, or return 'points' "
                "among its arguments"
            )

    def draws_fields(self, subjects: Sequence[Subject]) -> bool:
        """Whether the picture is that of scenarios, which can hold several."""
        return not self.xy and all(isinstance(subject, Scenario) for subject in subjects)

    def write(
        self,
        subjects: Sequence[Subject],
        result: Solution | Simulation,
        fields: Callable[[], "Figure"],
    ) -> None:
        """Write the first subject's `result`. `fields` draws the scenarios with all results."""
        if self.csv:
            write_trajectory(self.csv, motion_of(result))
        if self.plot and self.xy:
            plot_xy(result, *self.xy, self.plot)
        elif self.plot:
            saved(fields() if self.draws_fields(subjects) else plot_solution(result), self.plot)
        if self.animation:
            self._animate(subjects[0], result, self.animation)
        for path in filter(None, (self.csv, self.plot, self.animation)):
            click.echo(f"Wrote {path}", err=True)

    def _animate(self, subject: Subject, result: Solution | Simulation, path: str) -> None:
        if isinstance(subject, UserProblem):
            animate(result, self.xy if subject.points is None else subject.points, path)
        elif self.xy:
            animate(result, self.xy, path)
        else:
            mpc_plots.animate(subject, result, path)

    def _check_axes(self, subject: Subject, task: str) -> None:
        if not (self.plot or self.animation):
            raise ModelError("--xy chooses the axes of --plot or --animate: give one of those too")
        if isinstance(subject, Scenario):
            graph = graph_of(shared_problem(subject, task).problem)
        else:
            graph = graph_of(subject.problem)
        scalars = [parameter.name for parameter in graph.parameters if parameter.size == 1]
        entries = labels([*graph.states, *graph.controls, *graph.algebraics])
        for name in self.xy or ():
            one_of("--xy", name, [*entries, *scalars, "time"])
