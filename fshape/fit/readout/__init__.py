"""From the minimum to deformed shapes, measurements and their quality, in the user's units."""
