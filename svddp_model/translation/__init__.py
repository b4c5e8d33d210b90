"""SymPy and MX expressions as SX."""
