"""The figures of the paper that `sweep.plot` cannot draw.

Each function takes the loaded store of one built-in study, a tree with a node for each solver's
label, and returns a Matplotlib figure. The study names it through the entry point group
`proxsweep.figures`.
"""
