"""Verifying hash chains, in the database or in an export."""
