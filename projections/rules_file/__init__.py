"""A rules file as an app in memory, its tests, and an app as a rules file."""
