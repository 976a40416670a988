"""Adegas and Stoustrup's convexifying iteration, in a sound form."""

from certune.methods.convexify.method import Convexify

__all__ = ["Convexify"]
