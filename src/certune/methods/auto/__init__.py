"""The default method: search on a few plants, refute, and search again."""

from certune.methods.auto.method import Auto

__all__ = ["Auto"]
