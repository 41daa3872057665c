"""What a pavement engineer hands on: the report, interval tables and maps, and comparisons of two drives."""
