"""Ellipsoids of static gains (Peaucelle, Arzelier and Bertrand, 2002)."""

from certune.published.ellipsoid.method import EllipsoidMethod

__all__ = ["EllipsoidMethod"]
