"""From shapes as users have them to what a fit needs: cleaned, aligned, and with a starting template."""
