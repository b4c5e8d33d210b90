"""The sweeps in C and in JAX, and the compiling of what calls them."""
