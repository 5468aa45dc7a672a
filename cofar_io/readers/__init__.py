"""Reads recordings as people save them, for the API and the command alike."""
