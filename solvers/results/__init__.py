"""Solutions: ranking, messages and files."""
