"""Decides what the rows and columns of a table stand for. Start at `roles`."""
