"""`grantlog import`: reading a file's commands, validating and ordering them, and sending them in batches."""
