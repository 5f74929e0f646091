"""The feed that relays the whole log to Kafka."""
