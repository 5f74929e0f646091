"""Every bound on a schema. docs/schema-language.md lists them for users."""

SCHEMA_BYTES = 256 * 1024
TYPES = 500
# In all types together.
RELATIONS = 5_000
CONDITIONS = 100
PARAMETERS = 25
# Of a relation, a condition or a parameter.
NAME_CHARS = 50
# Of parentheses, and of the brackets in a parameter's type.
NESTING = 25
# How many relations of one type may each be defined by the next.
COMPUTED_CHAIN = 50

CACHED = 32
