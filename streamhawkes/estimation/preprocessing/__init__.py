"""What is done to event times before a fit."""
