"""Recorded drives: MCAP segments that survive being cut or damaged."""
