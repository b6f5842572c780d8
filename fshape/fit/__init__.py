"""Registration, atlases and projection: `api` states the problem, and `pipeline` solves it."""
