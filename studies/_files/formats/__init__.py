"""Reads the contents of a file, a table or images, whatever its format. Start at `detect`."""
