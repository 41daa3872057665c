"""The console of a finished drive, which reads only what is in view."""
