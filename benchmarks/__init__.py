"""Speed, memory, chaos and the paper's experiments. Run them through the Makefile."""
