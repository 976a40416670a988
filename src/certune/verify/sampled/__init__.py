"""Proofs about the loop of a digital controller, at its sampling instants.

That loop is written as equations ``N(θ) ξ = 0`` with bounded errors, which every sampled loop of
the set obeys. A proof about them, checked like any other, is then one about the sampled loop.

Read it in this order: `loop`, `hold` (the plant's states), `channels` (delays and uncertain
blocks). `equations` only does the bookkeeping.
"""
