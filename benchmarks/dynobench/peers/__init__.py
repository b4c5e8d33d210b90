"""The planners that SVDDP is compared with. Each tries again until its time is used."""
