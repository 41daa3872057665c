"""Velocity from one wide-angle gather, or from a bar's hyperbola, at any frequency and scale."""
