"""Chooses the runs that answer a study's questions soonest, and says when they are answered.

The *questions* are the study's fits and claims. Each is about some series of runs, and `needs` says
what a series still lacks. `candidates` lists the runs that could be added to it, and weighs what
they would tell against their predicted cost. `explorer` shares the time among all series. Nothing
here starts a run, so a simulated clock can drive it as the engine does.
"""
