"""One module per aggregate, holding the commands that change it."""
