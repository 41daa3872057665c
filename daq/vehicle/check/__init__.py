"""Acceptance tests of a real or simulated device, and their reports."""
