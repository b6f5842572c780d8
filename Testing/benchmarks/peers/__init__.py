"""A race against other registration packages, each in an environment of its own: `make peers`."""
