"""The Kafka edge: the worker, its checkpoints, subscribers and replay."""
