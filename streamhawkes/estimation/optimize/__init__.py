"""Maximisers that know nothing of point processes."""
