"""A run of any method, and the two bounds that prove its accuracy."""
