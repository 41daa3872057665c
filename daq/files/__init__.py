"""The files users bring: surveys, tables and calibrations."""
