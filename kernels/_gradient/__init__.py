"""Gradient methods with an inexact model of the objective: sections 2 and 3 of the paper."""
