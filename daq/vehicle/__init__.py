"""What runs in the vehicle: runs and replays, position, acceptance tests and the bench."""
