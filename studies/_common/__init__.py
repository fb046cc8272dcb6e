"""Definitions that every part of `studies` uses: the types of parameters, and the metrics."""
