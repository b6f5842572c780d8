"""Minimises the energy, from coarse to fine, on threads or on a cluster."""
