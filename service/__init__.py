"""The ways in: HTTP APIs, CLI, console, configuration and wiring."""
