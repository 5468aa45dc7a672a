"""What the samples themselves suggest of their layout and their signal."""
