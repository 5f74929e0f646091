"""The server as a process: its folder, keys, embedded database, logs and metrics."""
