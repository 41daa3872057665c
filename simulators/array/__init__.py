"""The simulated array: one device, reached over USB or TCP."""
