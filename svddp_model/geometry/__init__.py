"""Shapes, meshes and the spheres that cover them. Nothing here knows a robot."""
