"""Who gave an access, what ended one, and what a denial nearly was."""
