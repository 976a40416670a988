"""Ellipsoids of static gains (Peaucelle, Arzelier and Bertrand, 2002)."""

from certune.methods.published.ellipsoid.method import EllipsoidMethod

__all__ = ["EllipsoidMethod"]
