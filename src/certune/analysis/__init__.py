"""What can be said about a given controller: its worst case, a proof, and its margins."""
