"""The log and its secrets in Postgres, and the one way to append to them."""
