"""Findings as text: the tables that each kind makes, and the formats that they take."""
