"""Uncertain parameters, and the set that they span."""
