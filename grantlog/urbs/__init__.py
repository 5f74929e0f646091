"""Urbs's products, settings and releases. No check reads any of them."""
