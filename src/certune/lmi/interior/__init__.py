"""A primal-dual interior-point solver that exploits the structure of control LMIs.

``ordering`` finds the variables that can be eliminated separately, ``batches`` stacks similar
constraints, ``schur`` forms and factors the Newton equations, ``cone`` scales the iterates,
``newton`` takes one step, and ``solver`` starts and stops.
"""
