"""Figures and tables of any solution."""
