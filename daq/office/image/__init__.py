"""The migrated volume of a survey, its slices and its objects."""
