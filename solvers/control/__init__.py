"""Model predictive control and closed-loop simulation."""
