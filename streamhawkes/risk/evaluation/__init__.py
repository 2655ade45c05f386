"""Scores and tests of VaR and ES forecasts, and rivals to set beside them."""
