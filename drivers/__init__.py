"""One small driver per instrument, each given its transport."""
