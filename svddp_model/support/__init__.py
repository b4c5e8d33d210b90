"""Checks, errors, extras and files, which every other room uses."""
