"""Compiling a traced function with XLA, and passing it its arguments as one vector."""
