"""The laboratory's files, plots and guided measurement."""
