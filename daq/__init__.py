"""The application: commands, configuration, the bus, supervision, recording and results."""
