"""Pictures of the built-in scenarios."""
