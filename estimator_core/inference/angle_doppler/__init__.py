"""Fits the dense angle-Doppler model after a fit with independent receivers."""
