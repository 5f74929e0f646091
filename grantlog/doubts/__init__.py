"""Finds, from its text alone, where a valid command probably does not say what its author meant."""
