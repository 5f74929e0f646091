"""Hashes of passwords and of apps' secrets: our own, and those of other systems."""
