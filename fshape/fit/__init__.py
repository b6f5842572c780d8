"""The energy, its coarse-to-fine minimisation, and the results."""
