"""`serve --cluster`: the same pipeline, with its journal in partitions on NATS JetStream."""
