"""Routines as C source, and the fixed C of the sweeps."""
