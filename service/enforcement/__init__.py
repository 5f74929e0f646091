"""The routes that brokers, gateways and AuthZEN clients ask."""
