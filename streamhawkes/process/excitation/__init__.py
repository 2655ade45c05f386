"""The excitation at every event of a sample, and its derivatives."""
