"""Grantlog beside OpenFGA and SpiceDB, on one PostgreSQL."""
