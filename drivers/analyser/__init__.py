"""Vector network analysers, and one of them as a stepped-frequency radar."""
