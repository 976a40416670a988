"""The papers' methods, on one shared toolkit."""
