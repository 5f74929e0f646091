"""Casbin's policy and model as a rules file. docs/migrating/convert.md says how a request becomes a check.

`model` and `policy` read the files. `clauses` puts a line's values into the matcher, `scopes` says what that allows or
denies, and `sheet` writes it as rules.
"""
