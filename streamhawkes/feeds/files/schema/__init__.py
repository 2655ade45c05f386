"""Stage 3: which column has which role."""
