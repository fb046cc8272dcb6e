"""What we study: problems, solver adapters, scoring, and the studies of the paper."""

__all__: list[str] = []  # the public names are in the modules
