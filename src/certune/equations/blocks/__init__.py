"""The blocks of a diagram. Each writes its own rows of the equations."""
