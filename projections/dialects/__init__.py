"""Which dialects an app serves, and to whom."""
