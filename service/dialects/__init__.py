"""Other systems' APIs, each a translation onto the core's commands and queries."""
