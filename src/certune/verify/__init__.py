"""The trusted checker. It calls no solver, bounds every rounding error, and takes only exact data.

Read it in this order: `ball` and `double_double` (arithmetic), `elimination` (a cell's equations),
`inequalities` (what Lyapunov matrices show), `frequency` (what cells over frequency show), `proofs`
(one goal), `checker` (a whole result).
"""
