"""Gradient methods with an inexact model of the objective, and electoral clustering.

"The paper" is Stonyakin et al. (2019), Gradient Methods for Problems with Inexact Model of the
Objective; this package is its sections 2 and 3. The methods are written once, against `Model`.
"""
