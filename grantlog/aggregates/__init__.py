"""One module per aggregate: its fact, its events, its refusals and its rules."""
