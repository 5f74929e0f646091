"""One module for each of Urbs's aggregates."""
