"""What the readers of all formats share: variables, layouts, raw samples, units and archives."""
