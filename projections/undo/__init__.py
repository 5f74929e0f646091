"""Revert and restore: a plan, its conflicts, and the compensating events."""
