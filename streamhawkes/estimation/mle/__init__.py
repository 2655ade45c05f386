"""Maximum likelihood for each family of models."""
