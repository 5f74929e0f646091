"""The decisions that were made: their rows, their table, and what is missing from it. Checks are not events."""
