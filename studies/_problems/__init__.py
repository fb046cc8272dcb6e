"""The parts from which the built-in problems build their instances."""
