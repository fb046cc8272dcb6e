"""Iterations that scale the rows and columns of a dense or truncated Gibbs matrix."""
