"""Priors of the clutter: sparse, with correlated pulses, over angle and Doppler, and the map."""
