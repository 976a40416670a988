"""Read text, tables and arrays as people save them."""
