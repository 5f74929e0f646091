"""Webhooks as an Urbs receiver expects them."""
