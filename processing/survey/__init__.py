"""What the chain takes and gives: geometry, scans, ground and results."""
