"""The iteration that all the entropic methods share: scaling the rows and columns of a matrix."""
