"""One entry for each paper's method, and the `toolkit` that they share."""
