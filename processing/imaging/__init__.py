"""The migrated volume under an array or parallel lines, and the objects in it."""
