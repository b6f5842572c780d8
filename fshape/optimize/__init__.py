"""Optimisers over named blocks of variables. They know nothing of shapes."""
