"""Models of the clutter."""
