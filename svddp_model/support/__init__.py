"""Checks, errors, extras, files and type aliases, which every other room uses."""
