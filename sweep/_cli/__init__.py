"""The `sweep` command.

A command imports what it needs when it runs, so that --help is quick. Importing `sweep` itself is
cheap, since its names load on first use. A command's docstring is its help text.
"""
