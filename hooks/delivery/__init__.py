"""Hands each feed its events in order, from one node at a time."""
