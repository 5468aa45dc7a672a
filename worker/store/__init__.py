"""Job records and their arrays."""
