"""All that a record holds besides clutter."""
