"""Surfaces with a signal, from segmentations and label maps."""
