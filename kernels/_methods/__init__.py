"""The methods. Each takes a run to its end, and says how it ended."""
