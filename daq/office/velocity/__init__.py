"""What `velocity` and `hyperbola` read from a survey, report and draw."""
