"""Regions of the plane, μ, and optimizers: mathematics that knows no system."""
