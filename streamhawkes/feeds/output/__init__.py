"""Records to frames and files."""
