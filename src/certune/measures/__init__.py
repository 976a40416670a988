"""One file for each kind of value that a goal can have: see `base.Measure`."""
