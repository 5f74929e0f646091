"""The native HTTP API. Each module here with a `routes` table is served."""
