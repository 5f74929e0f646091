"""A rules file: an app's rules and their tests, as YAML. docs/modelling/rules-as-code.md describes it.

`model` says what one holds. `reader` and `writer` go from and to text, and `commands` to native commands.
"""
