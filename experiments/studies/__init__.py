"""Grids of runs, with their workers, stored results and summaries."""
