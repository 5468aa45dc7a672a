"""The paper's experiments, on simulated scenes."""
