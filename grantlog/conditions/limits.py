"""Every bound on a condition and its context. docs/modelling/conditions.md lists them for users."""

CONDITION_BYTES = 4_096
# The parser's own limit, which cannot be set.
NESTING = 32
# In the units of cost.py.
COST = 5_000_000

CONTEXT_BYTES = 65_536
CONTEXT_VALUES = 2_048
CONTEXT_DEPTH = 16

# What one evaluation may read: room for a full context and both parties' attributes.
READ_BYTES = 4 * CONTEXT_BYTES
READ_VALUES = 2 * CONTEXT_VALUES

# The values that an entry stores for a condition of the schema, as JSON.
STORED_VALUES_BYTES = 32_768
# Of a regular expression that is a parameter's value, as `cost.pattern_size` measures it.
GIVEN_PATTERN_SIZE = 512
