"""Closed loops: the time of a step, its export to C, and success among limits and obstacles."""
