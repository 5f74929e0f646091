"""The log: names, events, commands, aggregates and the Postgres store."""
