"""The rules that move modes apart."""
