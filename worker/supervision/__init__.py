"""Keeps processes, the broker and the records healthy."""
