"""An operator's server that says whose cookie a request carries."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated

import msgspec

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from hooks.webhooks.endpoint import parse_url
from projections.views.app_view import AppView

_COOKIE_NAME = re.compile(r"[\w!#$%&'*+.^`|~:-]+", re.ASCII)


def check_url(url: str) -> None:
    try:
        parsed = parse_url(url)
    except Invalid as refusal:
        raise ValueError(str(refusal)) from None
    if parsed.user is not None or parsed.password is not None:
        raise ValueError("url must not hold a user name or password; thrid.key authenticates the call")


class UserAuth(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    url: str
    cookie_key: str
    timeout: Annotated[float, msgspec.Meta(gt=0, le=60)] = 5.0

    def __post_init__(self) -> None:
        check_url(self.url)
        if not _COOKIE_NAME.fullmatch(self.cookie_key):
            raise ValueError("cookie_key must be the name of a cookie")


@dataclass(frozen=True, repr=False)
class IdentityServer:
    user_auth: UserAuth
    authorization: Callable[[float], Mapping[str, str]]
    """The headers that prove a call made at this time."""
    right_of: Callable[[AppView, str], Right]
    """What a subject that the server has named may do in the app."""
