"""The tables and charts of docs/published-figures.md, one module for each paper."""
