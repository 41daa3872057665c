"""Network analysers at byte level, and what lies between their ports."""
