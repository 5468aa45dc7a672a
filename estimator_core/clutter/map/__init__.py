"""The clutter map: a variance for each range-Doppler cell, and a ridge that gives its direction."""
