"""What the guaranteed-cost methods share: their plants, their units and their iteration."""
