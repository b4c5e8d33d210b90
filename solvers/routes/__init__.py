"""Global search for routes among obstacles: a roadmap of positions, and a tree of rollouts."""
