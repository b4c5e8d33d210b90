"""Motion planning for arms: from a start to a goal among obstacles, with no guess."""
