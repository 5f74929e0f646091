"""Bounds on what OpenFGA's API is sent: that server's defaults. docs/dialects/openfga.md lists them for users."""

OBJECT_CHARS = 256
USER_BYTES = 512
WRITES = 100
CONTEXTUAL_TUPLES = 100
CHECKS = 50
PAGE = 100
USUAL_PAGE = 50
TOKEN_BYTES = 5_120
ASSERTIONS = 100
ASSERTIONS_BYTES = 64_000
TUPLES_OF_AN_ASSERTION = 20
