"""The broker: connections in and out, topics and filters."""
