"""The parts that a step is built from: integrators, the schedule and hidden entries."""
