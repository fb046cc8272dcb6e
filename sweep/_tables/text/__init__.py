"""Reads a table from CSV or similar text, whoever saved it. Start at `table`."""
