"""Proofs by determinants, for a continuous loop with one input or one output, and scalar Δ.

They need no solver, and thousands of cells are checked at once. `polynomials` expands the loop's
determinant. `cells` shows on each cell of parameters and frequencies that it has no zero, or that
the goal's gain is below a level. `claims` says why together they prove a goal.
"""
