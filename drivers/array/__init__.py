"""The antenna array: what any driver offers, and the driver for our own wire protocol."""
