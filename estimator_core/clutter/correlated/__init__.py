"""Clutter whose pulses are correlated, with one Doppler spectrum for all range bins."""
