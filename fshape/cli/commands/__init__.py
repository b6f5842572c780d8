"""A module for each command, with its help as the docstring, `add_arguments(parser)` and `run(arguments, progress)`.

A module imports the numerical code inside `run`, so that help comes at once.
"""
