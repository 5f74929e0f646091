"""Creating an app, and changing its settings, its trigger and its secret."""

import secrets
from typing import Self, get_args

from msgspec import UNSET, UnsetType, field
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.aggregates.app import UPDATABLE, App, Dialect, Recorded, SecretRotated
from grantlog.aggregates.token import APP_HOLDER
from grantlog.domain.callers import Right
from grantlog.domain.cascade import ending_subject
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names.origins import origins
from grantlog.passwords.hasher import Hashed, Hasher, hash_random
from grantlog.storage.vault import new_id


def _dialects(given: list[str] | None) -> list[str] | None:
    """In the order given and without repeats. Usergrid and Easemob are one dialect."""
    if given is None:
        return None
    named = list(dict.fromkeys("easemob" if name == "usergrid" else name for name in given))
    if not set(named) <= set(get_args(Dialect)):
        raise Invalid("dialects", f"may list only {', '.join(get_args(Dialect))}")
    return named


def _settings(command: "CreateApp | UpdateApp") -> dict[str, object]:
    """The updatable settings that it gives, as they are stored."""
    given = {name: value for name in UPDATABLE if (value := getattr(command, name)) is not UNSET}
    for name, valid in ("dialects", _dialects), ("origins", origins):
        if name in given:
            given[name] = valid(given[name])
    return given


class _WithAppSecret(Command, frozen=True, kw_only=True):
    secret: str | None = None

    async def prepared(self, hasher: Hasher) -> Self:
        if self.secret is None:
            return self
        hashed = await hasher.hash_password(names.text(self.secret, "secret", limits.SECRET_BYTES))
        return replace(self, secret=hashed)

    def _keep_secret(self, tx: Transaction) -> tuple[str, Result]:
        """Store the secret that was brought, or a new one, which is then part of the result."""
        secret_id = new_id()
        if self.secret is not None:
            assert isinstance(self.secret, Hashed)
            tx.keep_hash(secret_id, self.secret.encode())
            return secret_id, {}
        secret = f"gls_{secrets.token_hex(32)}"
        tx.keep_hash(secret_id, hash_random(secret))
        return secret_id, {"secret": secret}


class CreateApp(_WithAppSecret, frozen=True, tag=False, tag_field=None):
    """Create an app. Give `secret` to keep the one that its clients already use.

    With an `org` it starts with Usergrid's roles admin, default and guest, and their stock permissions.
    `dialects`, `origins`, `refresh_tokens`, `profiles` and `decisions` are as in `update_app`.
    """

    NEEDS = Right.ADMIN
    id: str
    trigger: bool = True
    org: str | None = None
    open_registration: bool = False
    presence_suffix: bool = False
    dialects: list[str] | None = None
    origins: list[str] = field(default_factory=list)
    refresh_tokens: bool = False
    profiles: bool = False
    decisions: Recorded = "denied"

    def execute(self, tx: Transaction) -> Result:
        assert names.app_id(self.id) == tx.app
        secret_id, shown = self._keep_secret(tx)
        with tx.change(App, None) as app:
            app.create(
                secret_id,
                None if self.org is None else names.app_id(self.org, "org"),
                trigger=self.trigger,
                open_registration=self.open_registration,
                presence_suffix=self.presence_suffix,
            )
            # An event of its own: a node that does not know the setting would pass over a field of `app.created`.
            app.update(**_settings(self))
            app.set_decisions(self.decisions)
        return {"id": self.id, **shown}


class UpdateApp(Command, frozen=True, tag="update_app"):
    """Change the settings that are given, and leave the others.

    `dialects` lists the only ones to serve, of yunba, kii, dotide, easemob, urbs and openfga. Null is not stated.
    `origins` lists the web origins whose pages may call Kii and Dotide. With `refresh_tokens`, a login through Kii can
    be renewed. With `profiles`, Kii keeps the fields of users and things, in the log and so for good.
    `decisions` says which the decision log keeps.
    """

    # These settings bound what strangers and API keys can do, so no key may change them.
    NEEDS = Right.APP
    dialects: list[str] | UnsetType | None = UNSET
    open_registration: bool | UnsetType = UNSET
    origins: list[str] | UnsetType = UNSET
    refresh_tokens: bool | UnsetType = UNSET
    profiles: bool | UnsetType = UNSET
    decisions: Recorded | UnsetType = UNSET

    def execute(self, tx: Transaction) -> Result:
        with tx.change(App, None) as app:
            app.update(**_settings(self))
            if self.decisions is not UNSET:
                app.set_decisions(self.decisions)
        return {name: getattr(app.state, name) for name in (*UPDATABLE, "decisions")}


class RotateSecret(_WithAppSecret, frozen=True, tag="rotate_secret"):
    """Replace the app's secret. The old one, and tokens issued for it, stop working at once."""

    NEEDS = Right.APP

    def execute(self, tx: Transaction) -> Result:
        secret_id, shown = self._keep_secret(tx)
        with ending_subject(tx, APP_HOLDER, SecretRotated.TOPIC), tx.change(App, None) as app:
            app.rotate_secret(secret_id)
        return shown


class SetTrigger(Command, frozen=True, tag="set_trigger"):
    """Switch enforcement on or off. Off, every topic and alias action is allowed and rules are kept."""

    enabled: bool

    def execute(self, tx: Transaction) -> Result:
        with tx.change(App, None) as app:
            app.set_trigger(self.enabled)
        return {}
