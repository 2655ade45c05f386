"""The wait for the next event, and counts of events ahead."""
