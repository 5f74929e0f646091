"""Listings and searches. They propose subjects and resources, and the decision function's own rules judge."""
