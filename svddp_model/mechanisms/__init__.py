"""What acts on a robot beside its joints' own forces: servos, tendons, springs and fluid."""
