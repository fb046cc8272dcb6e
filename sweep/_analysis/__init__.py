"""Fits, figures and reports, made from a store alone."""
