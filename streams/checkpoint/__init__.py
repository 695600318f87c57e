"""A partition's markets and offsets, kept in Kafka. docs/internals/checkpoints.md gives the format."""
