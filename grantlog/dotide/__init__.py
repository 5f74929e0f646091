"""What the log must know of Dotide."""
