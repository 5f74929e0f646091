"""Feeds that make signed HTTP calls."""
