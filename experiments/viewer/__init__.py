"""The 3-D view of a robot and its motion, in a browser or a notebook."""
