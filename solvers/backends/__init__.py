"""The choice of a back end, and the sweeps in plain JAX. Those in C are in `native`."""
