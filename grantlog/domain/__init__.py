"""What every aggregate, event and command is built from, and the transaction that runs them."""
