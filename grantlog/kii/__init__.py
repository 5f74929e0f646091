"""What the log must know of Kii."""
