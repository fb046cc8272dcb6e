"""The figures of the paper that `sweep.plot` cannot draw. Each takes a loaded store."""
