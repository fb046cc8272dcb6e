"""Chooses the runs that an analysis is about, and says what may make them unreliable."""
