"""Prints results: as records for CSV and JSON, and as tables in the formats for people."""
