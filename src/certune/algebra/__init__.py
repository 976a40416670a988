"""Expressions, polynomials and matrices in exact arithmetic."""
