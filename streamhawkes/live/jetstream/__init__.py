"""NATS JetStream, as far as a cluster needs it: a connection, ordered reads and writes."""
