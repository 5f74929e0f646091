"""Other systems' rules as a rules file. docs/migrating/convert.md describes each.

A converter takes a `source.Source` and gives a `conversion.Conversion`, which never allows what its source does not.
"""
