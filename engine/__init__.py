"""Pure computation. No Kafka, clock, file or metric."""
