"""Norms and their gradients, scaling, and the optimizer."""
