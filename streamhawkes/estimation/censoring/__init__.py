"""Fit events whose times are known only to the step of a clock."""
