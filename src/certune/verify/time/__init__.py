"""Proofs of goals in time, for every plant and every time.

On a cell of parameters, the step response is within a bound of a blend of its corners' responses.
`inverses` encloses the loop along a contour, and `blend` integrates that into the bound.
`responses` encloses a corner's response by the residual of a simulation. `figures` takes a goal's
value from the tubes, and `claims` says why together they prove it.
"""
