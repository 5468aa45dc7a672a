"""What a radar does with an estimate: filter, and design the next waveform."""
