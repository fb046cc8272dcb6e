"""The public functions: they check the input, pose the problem, run a method and build a result."""
