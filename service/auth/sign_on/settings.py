"""The configuration's `sign_on`: the provider, and which of its people may do what."""

from collections.abc import Collection
from typing import Annotated, Literal

import msgspec

from grantlog import names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from service.auth.issuers.discovery import check_url
from service.auth.issuers.keys import PUBLIC_KEY_ALGORITHMS
from service.config import Config, converted

EVERY_APP = "*"

_Text = Annotated[str, msgspec.Meta(min_length=1)]


class Rights(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Gives `right` to whoever is in any of `groups`, or has any of `emails`."""

    right: Literal["audit", "manage", "admin"]
    apps: tuple[_Text, ...] = ()
    groups: tuple[_Text, ...] = ()
    emails: tuple[_Text, ...] = ()

    def __post_init__(self) -> None:
        if not (self.groups or self.emails):
            raise ValueError("give groups or emails")
        if self.right == "admin" and self.apps:
            raise ValueError("admin is a right on every app, so it takes no apps")
        if self.right != "admin" and not self.apps:
            raise ValueError(f'{self.right} needs apps; ["{EVERY_APP}"] is all of them')
        if any("*" in email or not all(email.rpartition("@")) for email in self.emails):
            raise ValueError("emails must be whole addresses, without wildcards")
        try:
            for app in set(self.apps) - {EVERY_APP}:
                names.app_id(app, "apps")
        except Invalid as refusal:
            raise ValueError(str(refusal)) from None

    def reaches(self, email: str | None, groups: Collection[str]) -> bool:
        return any(names.fold(it) == email for it in self.emails) or not set(self.groups).isdisjoint(groups)


class PersonRights:
    """What the configuration gives one person. It is false if that is nothing."""

    def __init__(self, rights: Collection[Rights]) -> None:
        self._rights = rights

    def __bool__(self) -> bool:
        return bool(self._rights)

    def on(self, app: str | None) -> Right:
        """`LOGIN` if the person has no right on this app. Outside any app, only the admin's right counts."""
        held = (it for it in self._rights if it.right == "admin" or (app and (app in it.apps or EVERY_APP in it.apps)))
        return max((Right[it.right.upper()] for it in held), default=Right.LOGIN)


class SignOn(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    url: str
    """Where browsers reach Grantlog. It is never taken from a request, whose `Host` anyone can choose."""
    issuer: str
    client_id: _Text
    client_secret: _Text | None = None
    name: _Text = "single sign-on"
    scopes: tuple[Annotated[str, msgspec.Meta(pattern=r"^[!#-\[\]-~]+\Z")], ...] = ("email",)
    groups_claim: _Text = "groups"
    algorithms: tuple[str, ...] = PUBLIC_KEY_ALGORITHMS
    session_seconds: Annotated[int, msgspec.Meta(ge=60, le=30 * 86_400)] = 8 * 3600
    rights: Annotated[tuple[Rights, ...], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        for name in ("url", "issuer"):
            check_url(url := getattr(self, name), name)
            if "?" in url or "#" in url:
                raise ValueError(f"{name} must have no query or fragment")
        if not self.algorithms or not set(self.algorithms) <= set(PUBLIC_KEY_ALGORITHMS):
            raise ValueError(f"algorithms must be some of {', '.join(PUBLIC_KEY_ALGORITHMS)}")

    def __repr__(self) -> str:
        return "SignOn(...)"

    @property
    def redirect_uri(self) -> str:
        return f"{self.url.rstrip('/')}/console/"

    def rights_of(self, email: str | None, groups: Collection[str]) -> PersonRights:
        """Of a person with this verified address, in lower case, and these groups."""
        return PersonRights([it for it in self.rights if it.reaches(email, groups)])


def sign_on_of(config: Config) -> SignOn | None:
    """None if it is off. Raises `CannotStart`."""
    return None if config.sign_on is None else converted(config.sign_on, SignOn, "sign_on")
