"""Recording decisions: `recorder` takes them on the path of a check, and `scribe` writes them behind it."""
