"""Blocks joined by named signals, and their equations."""
