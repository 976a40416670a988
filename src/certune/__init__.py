"""Tune fixed-structure controllers for uncertain linear plants, and prove the result."""
