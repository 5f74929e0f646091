"""Sharing one event loop among apps, while one of them has a large transaction or a costly read."""
