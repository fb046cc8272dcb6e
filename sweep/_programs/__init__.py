"""Programs in other languages, as problems and solvers.

`command` makes a callable of a command line, which `template` parses and whose results `printed`
reads. `sources` finds the files that count as a program's code, and `build` makes a private copy of
them on each machine and compiles it. `launch` starts a program so that its time and peak memory are
its own. `untracked` finds the programs that a Python solver has started without declaring them.
"""
