"""Turns a study, as a user wrote it, into a checked plan of runs. Start reading at `planner`."""
