"""Proofs about every trajectory of parameters that move at a bounded rate."""
