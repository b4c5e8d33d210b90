"""Comparisons, plots and studies."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from svddp.experiments.display.solution_plots import plot_solution
    from svddp.experiments.plane.animation import animate
    from svddp.experiments.plane.xy_plot import plot_xy
    from svddp.experiments.runs.comparison import Comparison, compare
    from svddp.experiments.studies.study import Study, sweep
    from svddp.experiments.viewer.view import RobotView, view_robot

__all__ = [
    "Comparison",
    "RobotView",
    "Study",
    "animate",
    "compare",
    "plot_solution",
    "plot_xy",
    "sweep",
    "view_robot",
]

# Each name is imported on its first use, so that the command is ready for Ctrl-C before JAX loads.
_MODULES = {
    "Comparison": "runs.comparison",
    "RobotView": "viewer.view",
    "Study": "studies.study",
    "animate": "plane.animation",
    "compare": "runs.comparison",
    "plot_solution": "display.solution_plots",
    "plot_xy": "plane.xy_plot",
    "sweep": "studies.study",
    "view_robot": "viewer.view",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
