"""Permittivity from a network analyser or a TDR probe, and relations fitted to samples."""
