"""The scorers' bounds on an optimum, and the status that follows from them.

A scorer derives an upper bound from a solver's plan and a lower bound from its potentials, with
code that it does not share with the kernels that it judges. Only the reference optimum, where
there is one, is taken on trust from an exact solver.
"""
