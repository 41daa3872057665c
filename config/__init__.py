"""Arrays, vehicles, simulated roads and moisture relations that ship with Underlane."""
