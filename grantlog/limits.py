"""Every bound on what a caller may send. docs/reference/api.md lists them for users."""

BODY_BYTES = 4 * 1024 * 1024
# Room for any login, and for a guest who registers with all the attributes that a user may have.
STRANGER_BODY_BYTES = 128 * 1024
# As service/http/body_values.py counts them.
BODY_VALUES = 500_000
HEADER_BYTES = 32 * 1024
BATCH = 1_000
PAGE = 1_000
# A page of events ends early once it has this much.
PAGE_BYTES = 8 * 1024 * 1024
# A rules file, as it is sent to be planned or applied.
FILE_BYTES = 32 * 1024 * 1024
FILE_COMMANDS = 250_000
# What one request may append. An event that ends something counts only by its `reason` and `on_behalf_of`, so that
# whatever has been built up can be deleted.
REQUEST_EVENTS = 100_000
REQUEST_EVENT_BYTES = 64 * 1024 * 1024

APP_ID_CHARS = 64
SUBJECT_BYTES = 256
# A tuple's subject is a resource, perhaps with a relation.
TYPED_SUBJECT_BYTES = 1_200
# A resource is a key in a Postgres B-tree, whose rows must stay under about 2,700 bytes.
RESOURCE_BYTES = 1_024
# A check may carry a query string or a token in front of the name.
CHECKED_RESOURCE_BYTES = 8_192
WORD_BYTES = 128
TEXT_BYTES = 4_096
SECRET_BYTES = 1_024

ACTIONS = 64
TAGS = 64
OWNERS = 100
ORIGINS = 100
ATTRIBUTES = 64
ATTRIBUTE_BYTES = 65_536
PATTERN_LEVELS = 64
GROUP_DEPTH = 32
# How many usersets and links one check follows in a row.
LINK_DEPTH = 25
# In the steps of scheduling/effort.py: one check, and all that one batch or one page of a query does.
CHECK_STEPS = 30_000
QUERY_STEPS = 20_000_000
# How many resources a filter judges one by one because of a rule on their whole type. Past it, it says `conditional`.
FILTER_SUSPECTS = 20_000
TTL_SECONDS = 100 * 365 * 86_400

STREAMS = 500
WAITING_COMMANDS = 2_000
WAITING_CHECKS = 20_000
WAITING_BODY_BYTES = 256 * 1024 * 1024
WAITING_STRANGER_BYTES = 32 * 1024 * 1024
WAITING_READS = 2_000
WAITING_QUERIES = 2_000
WAITING_HASHES = 64
WAITING_LOGINS = 2_000
WAITING_VERIFICATIONS = 8
