"""Definitions that every layer of the engine uses. None imports from those layers."""
