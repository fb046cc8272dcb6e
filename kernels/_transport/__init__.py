"""Optimal transport and Wasserstein barycenters. docs/algorithms.md explains the methods.

Each folder imports only from those before it: `geometry`, `scaling`, `simplex`, `bounds`,
`multiscale`, `methods`, `api`. "The paper" is Stonyakin et al., "Gradient Methods for Problems
with Inexact Model of the Objective" (2019).
"""
