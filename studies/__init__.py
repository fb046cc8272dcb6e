"""What we study: problems, solver adapters, scoring, and the studies of the paper."""
