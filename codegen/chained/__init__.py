"""Derivatives of large robots, built once and chained through the stages of the integrator."""
