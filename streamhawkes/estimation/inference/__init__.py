"""Standard errors, tests and the choice between models."""
