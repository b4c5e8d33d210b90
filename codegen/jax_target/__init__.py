"""Routines as JAX source."""
