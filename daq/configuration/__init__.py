"""What users write: YAML files read into typed settings, and CSV tables."""
