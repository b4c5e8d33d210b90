"""Quadrupeds and humanoids: their compiling, their iterations and their gaits."""
