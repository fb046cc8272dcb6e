"""Reads measures and points from the files that people have."""
