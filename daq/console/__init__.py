"""The web console: a live run for the operator, and a finished drive for the engineer."""
