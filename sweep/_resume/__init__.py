"""Matches a plan against a store, to find the runs that are left. Start reading at `reconcile`."""
