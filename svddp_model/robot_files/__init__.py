"""Reading robots from URDF and MJCF files."""
