"""What it takes to make an app match a named rules file, what that would do, and doing it."""
