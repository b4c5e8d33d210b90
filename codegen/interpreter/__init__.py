"""The engine, traced by JAX, as instructions for a small interpreter in C."""
