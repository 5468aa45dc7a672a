"""Evidence maximisation: the updates, the working set and the choice of model."""
