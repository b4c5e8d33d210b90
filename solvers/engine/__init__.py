"""Relaxed-barrier DDP on many modes, as traced functions. Start reading at `rounds.py`.

Algorithms and equations are those of Aoyama, Lehmann and Theodorou, "Second-Order Stein Variational
Dynamic Optimization". A number such as A.9 is in an appendix.
"""
