"""A client for Grantlog. Whatever is not a clear answer from a node is an exception, and never an allow."""

from grantlog_client.answers import Check, Event, Explanation, Failure, Filter, Outcome
from grantlog_client.async_client import AsyncClient
from grantlog_client.client import Client
from grantlog_client.commands import Command
from grantlog_client.errors import BadWebhook, GrantlogError, OutcomeUnknown, Refused, Unavailable
from grantlog_client.guarding import Caller
from grantlog_client.webhooks import verify_signature, verify_webhook

__all__ = [
    "AsyncClient",
    "BadWebhook",
    "Caller",
    "Check",
    "Client",
    "Command",
    "Event",
    "Explanation",
    "Failure",
    "Filter",
    "GrantlogError",
    "Outcome",
    "OutcomeUnknown",
    "Refused",
    "Unavailable",
    "verify_signature",
    "verify_webhook",
]
