"""How to reach Kafka: the cluster, its topics, and reading them."""
