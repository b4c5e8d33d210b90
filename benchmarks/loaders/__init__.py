"""Robots read from URDF and MJCF files, beside Pinocchio and MuJoCo."""
