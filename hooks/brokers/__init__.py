"""The clients of MQTT brokers: what each logged in with, what it was allowed, and closing those that lost it."""
