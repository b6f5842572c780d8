"""Small helpers that know nothing of shapes."""
