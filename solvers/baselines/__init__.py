"""IPOPT, Fatrop and MPPI on the same problems."""
