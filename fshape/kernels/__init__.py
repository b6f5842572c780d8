"""Sums over pairs of points: one interface, with KeOps, Numba and NumPy behind it."""
