"""JSON messages to ticks, and records to JSON messages."""
