"""A solve as a JAX function, with gradients by the implicit function theorem."""
