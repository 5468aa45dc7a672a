"""Evidence maximisation, the choice of model, and the budget of both."""
