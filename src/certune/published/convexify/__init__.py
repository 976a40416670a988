"""Adegas and Stoustrup's convexifying iteration, in a sound form."""

from certune.published.convexify.method import Convexify

__all__ = ["Convexify"]
