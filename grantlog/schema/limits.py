"""Every bound on a schema. docs/modelling/schema.md lists them for users."""

SCHEMA_BYTES = 256 * 1024
# Names, keywords, signs and the ends of lines, which are what parsing costs.
TOKENS = 100_000
TYPES = 500
# In all types together.
RELATIONS = 5_000
CONDITIONS = 100
# Of all conditions' expressions together, which are what compiling costs.
EXPRESSIONS_CHARS = 32 * 1024
PARAMETERS = 25
# Of a relation, a condition or a parameter.
NAME_CHARS = 50
# Of parentheses, and of the brackets in a parameter's type.
NESTING = 25
# How many relations of one type may each be defined by the next.
COMPUTED_CHAIN = 50
