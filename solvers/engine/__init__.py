"""Relaxed-barrier DDP on many modes, with its scales and its rounds of exploration."""
