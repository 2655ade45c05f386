"""Refits in worker processes."""
