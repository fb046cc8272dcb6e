"""Simplex methods that work on a few entries of the cost, and price the others against them."""
