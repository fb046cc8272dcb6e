"""The data of a problem: metrics, costs as a matrix or on points, masses, and sparse plans."""
