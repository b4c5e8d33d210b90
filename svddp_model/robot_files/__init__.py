"""Reading robots from URDF and SRDF files, and the steps that `mjcf` shares with that."""
