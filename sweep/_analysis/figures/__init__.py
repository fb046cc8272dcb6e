"""The kinds of figure, one in each file, and the canvas that they share."""
