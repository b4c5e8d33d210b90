"""Rigid contacts on a given schedule: feet that hold, friction cones and impacts."""
