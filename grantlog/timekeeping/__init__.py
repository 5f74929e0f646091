"""What time it is, when events happened, and the deadlines that have passed."""
