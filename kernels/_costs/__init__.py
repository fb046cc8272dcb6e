"""Costs as a matrix, on points and on a grid, and the few things that a solver asks of them."""
