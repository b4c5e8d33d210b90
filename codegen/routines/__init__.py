"""Exact derivatives of a graph, as routines that any target can print."""
