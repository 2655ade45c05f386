"""Putting a file or an exchange feed onto the broker."""
