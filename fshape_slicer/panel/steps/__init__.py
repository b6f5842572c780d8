"""The five steps of Fshape Atlas, and their parts."""
