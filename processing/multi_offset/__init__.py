"""The chain for an array: several offsets, at one or more places across the lane."""
