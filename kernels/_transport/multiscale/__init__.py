"""Coarse versions of a problem on points, and Newton's method for the entropic problem on one."""
