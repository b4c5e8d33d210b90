"""The native back end: the sweeps as generated C, and the interpreter that runs the engine."""
