"""From measured data, or a family of models, to a set of plants."""
