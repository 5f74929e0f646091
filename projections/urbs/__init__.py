"""What Urbs reads from the views and the log."""
