"""A problem as exact data, and the code that writes it as ``N(θ) ξ = 0``. The verifier trusts this.

Nothing here reads what users type, or prints: `certune.model` makes this data.

Read it in this order: `diagram`, `criterion` and `controllers` (the data); `builder`, `blocks` and
`interconnection` (the equations); `assembly` (one matrix of them); `closing` (a goal's `loop`).
"""
