"""Reaching PostgreSQL as psql would: its connection strings, TLS and login rules, on top of asyncpg."""
