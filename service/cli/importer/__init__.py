"""Reads and writes the files that people bring to the command line."""
