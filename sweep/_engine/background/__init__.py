"""Starts a sweep's client in the background or as a batch job, waits for it, and stops it."""
