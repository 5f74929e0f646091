"""Delivery from the log: webhooks and Kafka."""
