"""What the service tells of itself and of each symbol."""
