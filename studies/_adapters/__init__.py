"""What the solver adapters share. An adapter presents a kernel as a solver that a study can name.

It takes the problem and some of the kernel's options, and returns a dict of outputs to be stored.
"""
