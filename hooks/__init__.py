"""Delivery from the log: webhooks, Kafka, and closing brokers' connections."""
