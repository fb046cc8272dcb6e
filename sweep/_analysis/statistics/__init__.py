"""Estimates from runs of which some did not finish. The fitting of laws is in `sweep._laws`."""
