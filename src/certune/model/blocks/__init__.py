"""Structures, controllers and the blocks of a diagram, as users give them."""
