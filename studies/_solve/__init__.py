"""The command `sweep solve`, which solves one problem from files, without a study.

`options` declares the flags, and `request` validates them. `answer` reads the files and reports the
result, and `solving` calls the kernels and saves what they return.
"""
