"""A linear model at each vertex."""
