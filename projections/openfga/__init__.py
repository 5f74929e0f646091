"""OpenFGA's queries, answered from the views and the log."""
