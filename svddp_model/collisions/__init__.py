"""Which parts of a robot can collide, and the search for the pairs that are near."""
