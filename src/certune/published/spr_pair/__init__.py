"""Karimi and Sadabadi's design by strictly positive real (SPR) pairs of matrices."""

from certune.published.spr_pair.method import SPRPair

__all__ = ["SPRPair"]
