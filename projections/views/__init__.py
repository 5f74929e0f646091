"""Each app's live facts, indexed in memory, and what keeps them at the log's head."""
