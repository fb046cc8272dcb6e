"""The built-in problems, their scorers, the solver adapters, and the studies of the paper.

A problem is a function that builds an instance from a study's parameters. The class of the instance
has a scorer, which judges any solver's answer. An adapter presents a function of `kernels` as a
solver that a study can name. The paper is Stonyakin et al., "Gradient Methods for Problems with
Inexact Model of the Objective".
"""

__all__: list[str] = []  # the public names are in the modules
