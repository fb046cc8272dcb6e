"""Compilation, SIMD, summation, argument checks and limits: what both families of solvers use."""
