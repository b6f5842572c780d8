"""Shapes out of the scene and results into it. MRML only, no Qt."""
