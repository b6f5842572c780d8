"""The study file: read it, edit it, tell what is stale, and run that."""
