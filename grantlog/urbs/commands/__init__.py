"""The changes that Urbs's routes make."""
