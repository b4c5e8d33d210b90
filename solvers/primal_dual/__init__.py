"""The records of the interior point: its problem, its state, and each barrier subproblem."""
