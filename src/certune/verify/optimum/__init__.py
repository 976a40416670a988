"""Check a lower bound for every controller of a structure: the box of gains is excluded by cells.

`box` names the tuned numbers. `determinants` writes a loop at one plant and one point as
polynomials in them. `probes` makes those into ratios that exceed 1 only for a controller that
misses a goal, and `cells` shows that one of them does, throughout each cell.
"""
