"""The worst plant that can be found for a controller."""
