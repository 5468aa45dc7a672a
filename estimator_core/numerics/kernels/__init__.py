"""The loops that take most of a frame, in C. Each follows the precision of its samples."""
