"""Numerical work on a graph's trajectories: hidden entries, values between steps, errors."""
