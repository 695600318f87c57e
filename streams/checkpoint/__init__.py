"""Checkpoints: a partition's markets and offsets, kept in Kafka. docs/checkpoints.md gives the format."""
