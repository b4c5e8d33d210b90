"""Trees of bodies, with their dynamics, contact and geometry."""
