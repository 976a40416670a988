"""Proofs over frequency, for true delays, uncertain blocks and bands.

Read it in this order: `contour` (the frequencies), `delays` (their enclosure), `cell` (the
inequality), `anchor` (one stable member), `sweeps` (why together they prove a goal).
"""
