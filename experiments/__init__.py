"""Comparisons, plots and studies."""

from svddp.experiments.comparison import Comparison, compare
from svddp.experiments.solution_plots import plot_solution
from svddp.experiments.study import Study, sweep

__all__ = ["Comparison", "Study", "compare", "plot_solution", "sweep"]
