"""What is assumed of the clutter: variance tyings and correlation between pulses."""
