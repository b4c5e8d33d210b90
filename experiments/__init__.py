"""Comparisons, plots and studies."""

from svddp.experiments.display.solution_plots import plot_solution
from svddp.experiments.runs.comparison import Comparison, compare
from svddp.experiments.studies.study import Study, sweep

__all__ = ["Comparison", "Study", "compare", "plot_solution", "sweep"]
