"""Matches a plan against a store: which runs are done, and which were made by other code."""
