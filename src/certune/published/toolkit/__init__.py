"""What the published methods share. Only this package knows how a problem is put together.

`feedback` states a problem as the papers do, as a static gain on a `polytope` of plants, each a
`vertex`; `coverage` says when it cannot be. The `lq_` modules serve the guaranteed-cost methods.
"""
