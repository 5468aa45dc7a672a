"""Recordings as the makers of radar sensors save them, with their settings."""
