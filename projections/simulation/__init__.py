"""Recorded decisions, asked again: of a change that is not made yet, or to see which rules they rest on."""
