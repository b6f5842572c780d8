"""The commands that work on a whole study, in the form of those in `fshape.commands`."""
