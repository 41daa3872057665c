"""One channel: air-launched horns, and ground-coupled antennas at one offset."""
