"""Comparisons, plots and studies."""

from svddp.experiments.comparison import Comparison, compare
from svddp.experiments.solution_plots import plot_solution

__all__ = ["Comparison", "compare", "plot_solution"]
