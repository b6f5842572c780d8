"""A module for each command, with its help as the docstring, `add_arguments(parser)` and `run(arguments, progress)`.

The command line and the sections of a study file are both made from these. A module imports the numerical code inside
`run`, so that help comes at once.
"""
