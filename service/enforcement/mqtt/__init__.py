"""What the MQTT brokers share: their requests, their settings, and the gate that their clients pass."""
