"""Clutter with a dense spectrum over angle and Doppler, which serves small dwells."""
