"""Positions, and what they would have lost over past bars."""
