"""What a fit or an analysis returns, the folder in which it is stored, and its part of the report."""
