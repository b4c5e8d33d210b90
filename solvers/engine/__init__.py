"""Relaxed-barrier DDP on many modes, as traced functions. Start reading at `rounds.py`.

Here and in `exploration` and `sweeps`, algorithms, sections and equations are those of Aoyama,
Lehmann and Theodorou, "Second-Order Stein Variational Dynamic Optimization".
"""
