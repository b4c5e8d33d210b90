"""The time of an iteration, a solve and a gradient: beside peers, and as problems grow."""
