"""Arithmetic on results along the road: which layer is which, sections, stretches, alignment and change."""
