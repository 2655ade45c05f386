"""The state of a stream, and the compiled loop that a tick goes through."""
