"""What the brokers' converters share: ordered clauses on topic filters, as grants and denies that have no order."""
